//! `kedge status`.

use serde_json::Value;

use super::{Context, member::MemberAddress, output::inline};

pub(super) async fn show(context: &Context, member: &MemberAddress) -> anyhow::Result<()> {
    let status = member.status(&context.config()?).await?;
    let field = |value: &Value, pointer| value.pointer(pointer).and_then(inline).unwrap_or_default();
    let rows = |pointer| status.pointer(pointer).and_then(Value::as_array).into_iter().flatten();
    let state =
        |row: &Value| if row.get("up") == Some(&Value::Bool(true)) { "up" } else { "down" }.to_owned();

    let members = rows("/members").map(|it| {
        [field(it, "/name"), state(it), field(it, "/partitions"), field(it, "/roles"), field(it, "/api_root")]
    });
    let roles = rows("/members/0/roles").filter_map(Value::as_str).map(|role| {
        let of = |name| {
            status
                .get(name)
                .and_then(|by_role| by_role.get(role))
                .and_then(inline)
                .unwrap_or_else(|| "-".into())
        };
        [role.to_owned(), of("resident_actors"), of("follow_up_backlog"), of("registered")]
    });
    let peers = rows("/peers").map(|it| [field(it, "/nf_type"), state(it), field(it, "/api_root")]);
    let lines = [
        vec![
            format!(
                "Member {} is {}, and runs Kedge {}.",
                field(&status, "/members/0/name"),
                field(&status, "/standing"),
                field(&status, "/version")
            ),
            format!(
                "Store: {}. Reachable: {}.",
                field(&status, "/store"),
                field(&status, "/store_reachable")
            ),
        ],
        table(["MEMBER", "STATE", "PARTITIONS", "ROLES", "ADDRESS"], members),
        table(["ROLE", "ACTORS", "BACKLOG", "AT THE NRF"], roles),
        table(["PEER", "STATE", "ADDRESS"], peers),
    ];
    context.output.print_as(&status, &lines.concat())
}

/// After an empty line; nothing if there are no rows.
fn table<const N: usize>(heading: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> = [heading.map(String::from)].into_iter().chain(rows).collect();
    let width =
        |column: usize| rows.iter().filter_map(|row| row.get(column)).map(String::len).max().unwrap_or(0);
    let line = |row: &[String; N]| {
        row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}  ", width(column))).collect::<String>()
    };
    [String::new()]
        .into_iter()
        .chain(rows.iter().map(|row| line(row).trim_end().to_owned()))
        .filter(|_| rows.len() > 1)
        .collect()
}
