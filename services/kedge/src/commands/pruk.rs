//! `kedge pruk`.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use anyhow::{Context as _, bail};
use clap::Subcommand;
use kedge_keys::{Malformed, Plmn, PrukId, Supi};
use kedge_pkmf::Provision;
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::{
    Context,
    member::{Member, MemberAddress},
    output::progress,
};
use crate::admin::orders::Order;

const COLUMNS: [&str; 4] = ["supi", "pruk_id", "pruk", "expires"];
/// So that an order of the longest rows fits in a body.
const ROWS_PER_ORDER: usize = 64;

#[derive(Subcommand)]
pub(super) enum PrukCommand {
    /// Make a UP-PRUK and print it, this once. It replaces those that the UE has
    Issue {
        supi: Supi,
        /// Such as 30d [default: pkmf.key_lifetime]
        #[arg(long, value_parser = humantime::parse_duration)]
        lifetime: Option<Duration>,
        #[command(flatten)]
        member: MemberAddress,
    },
    /// Store the UP-PRUKs of a CSV file, if all of its rows are good
    Import {
        /// With the columns supi, pruk_id, pruk (64 hex digits) and expires (RFC 3339)
        file: PathBuf,
        #[command(flatten)]
        member: MemberAddress,
    },
    /// Revoke all of a subscriber's UP-PRUKs, or one by its ID
    Revoke {
        #[arg(required_unless_present = "id", conflicts_with = "id")]
        supi: Option<Supi>,
        #[arg(long)]
        id: Option<PrukId>,
        #[command(flatten)]
        member: MemberAddress,
    },
}

/// A good row, and its line.
type Row = (u64, Provision);
/// What is wrong, and in which line.
type Fault = (u64, String);

impl PrukCommand {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let config = context.config()?;
        let result = match self {
            Self::Issue { supi, lifetime, member } => {
                member.connect(&config).await?.order(Order::IssuePruk(supi, lifetime)).await?
            }
            Self::Revoke { supi, id, member } => {
                let order = supi
                    .map(Order::RevokePruksOf)
                    .or(id.map(Order::RevokePruk))
                    .context("expected a SUPI or --id")?;
                member.connect(&config).await?.order(order).await?
            }
            Self::Import { file, member } => {
                let (rows, faults) =
                    read(&file, &config.plmn()).with_context(|| file.display().to_string())?;
                import(context, &member.connect(&config).await?, &rows, faults).await?
            }
        };
        context.output.print(&result)
    }
}

async fn import(
    context: &Context,
    member: &Member,
    rows: &[Row],
    mut faults: Vec<Fault>,
) -> anyhow::Result<Value> {
    let provisions = |rows: &[Row]| rows.iter().map(|(_, provision)| provision.clone()).collect();
    let bar = progress("Checking", Some(rows.len() as u64));
    for rows in rows.chunks(ROWS_PER_ORDER) {
        let objections: Vec<Option<String>> =
            serde_json::from_value(member.order(Order::CheckPruks(provisions(rows))).await?)?;
        faults.extend(
            rows.iter().zip(objections).filter_map(|((line, _), objection)| Some((*line, objection?))),
        );
        bar.inc(rows.len() as u64);
    }
    drop(bar);
    if !faults.is_empty() {
        faults.sort();
        let listed: Value =
            faults.iter().map(|(line, fault)| json!({ "line": line, "fault": fault })).collect();
        let lines: Vec<_> = faults.iter().map(|(line, fault)| format!("line {line}: {fault}")).collect();
        context.output.print_as(&json!({ "imported": 0, "faults": listed }), &lines)?;
        bail!("nothing was imported, because of the faults above");
    }

    let bar = progress("Importing", Some(rows.len() as u64));
    for rows in rows.chunks(ROWS_PER_ORDER) {
        let stopped =
            || format!("stopped after {} rows; it is safe to import the whole file again", bar.position());
        member.order(Order::ImportPruks(provisions(rows))).await.with_context(stopped)?;
        bar.inc(rows.len() as u64);
    }
    Ok(json!({ "imported": rows.len() }))
}

/// The good rows with their lines, and the faults of the others.
fn read(file: &Path, home: &Plmn) -> anyhow::Result<(Vec<Row>, Vec<Fault>)> {
    let text = Zeroizing::new(kedge_keys::decode_file(&Zeroizing::new(fs::read(file)?))?);
    // Spreadsheets write other separators in some languages, and titles above the heading.
    let table = b",;\t|".iter().find_map(|&separator| {
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .trim(csv::Trim::All)
            .delimiter(separator)
            .from_reader(text.as_bytes());
        let mut records = reader.into_records();
        let places = records.by_ref().take(10).flatten().find_map(|heading| {
            let place = |column: &str| {
                heading.iter().position(|name| name.replace([' ', '-'], "_").eq_ignore_ascii_case(column))
            };
            COLUMNS
                .into_iter()
                .map(|column| Some((column, place(column)?)))
                .collect::<Option<HashMap<_, _>>>()
        });
        places.map(|places| (places, records))
    });
    let (places, records) =
        table.with_context(|| format!("expected a heading with the columns {}", COLUMNS.join(", ")))?;

    let (mut rows, mut faults, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
    let (mut counted, mut line) = (0, 1);
    for record in records {
        let record = record?;
        // The reader's own count misses the empty lines before a row.
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let start = start + text.bytes().skip(start).take_while(|octet| *octet == b'\n').count();
        line += text
            .bytes()
            .take(start)
            .skip(std::mem::replace(&mut counted, start))
            .filter(|octet| *octet == b'\n')
            .count() as u64;
        if record.iter().all(str::is_empty) {
            continue;
        }
        match row(|column| places.get(column).and_then(|&place| record.get(place)).unwrap_or_default()) {
            Ok(row) => {
                for (column, value) in
                    [("supi", row.supi.as_str()), ("pruk_id", row.pruk_id.within(home).as_str())]
                {
                    faults.extend(
                        seen.insert((column, value.to_owned()), line)
                            .map(|earlier| (line, format!("{column}: the same as in line {earlier}"))),
                    );
                }
                rows.push((line, row));
            }
            Err(fault) => faults.push((line, fault)),
        }
    }
    Ok((rows, faults))
}

fn row<'a>(cell: impl Fn(&str) -> &'a str) -> Result<Provision, String> {
    fn parse<T: FromStr<Err = Malformed>>(column: &str, text: &str) -> Result<T, String> {
        text.parse().map_err(|error| format!("{column}: {error}"))
    }
    let [supi, id, key, expires] = COLUMNS;
    Ok(Provision {
        supi: parse(supi, cell(supi))?,
        pruk_id: parse(id, cell(id))?,
        pruk: parse(key, cell(key))?,
        expires: parse(expires, cell(expires))?,
    })
}
