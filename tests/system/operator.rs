//! The operator's commands.

use std::fs;

use kedge_lab::Steering;

use crate::support::*;

const SUPI: &str = "imsi-001010000000001";

async fn run(line: &str) -> Result<String, String> {
    let mut command = kedge().command();
    command.args(line.split(' '));
    output(command).await
}

#[tokio::test]
async fn status_shows_the_set_and_a_member_is_retired_and_drained() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 2, json!({})).await;
    registered(&members[0], 1).await;
    let shares = operate_json(&members[0], "status").await["members"]
        .as_array()
        .unwrap()
        .iter()
        .map(|member| member["partitions"].as_u64().unwrap())
        .sum::<u64>();
    let text = operate(&members[0], "status").await.unwrap();
    assert!(
        shares == 256
            && ["Member m0 is serving", "Store: Redis at", "\nm1      up", "\nUDM   up"]
                .iter()
                .all(|part| text.contains(part)),
        "{text}"
    );

    operate(&members[0], &format!("retire --admin {}", members[1].admin)).await.unwrap();
    eventually("the other has all", async || {
        (members[0].status().await["members"][0]["partitions"] == 256).then_some(())
    })
    .await;
    operate(&members[1], "drain").await.unwrap();
    assert!(members[1].process.exited().await.unwrap().success());
    assert!(operate(&members[1], "status").await.unwrap_err().contains("no member answers"));
}

#[tokio::test]
async fn a_ue_is_shown_without_keys_and_removed_only_by_the_holder_of_the_store_key() {
    let core = Core::new();
    let (member, stranger) = (core.member(json!({})).await, core.member(json!({})).await);
    let (ue, af) = (registered(&member, 1).await, af([&member]));
    let k_af = af.agree_on_key(&ue).await.unwrap().k_af;
    let (shown, k_ausf) =
        (operate(&member, &format!("ue show {SUPI}")).await.unwrap(), ue.k_ausf.clone().unwrap());
    assert!(
        [ue.a_kid().unwrap().as_str(), AF_ID, NETWORK].iter().all(|part| shown.contains(part)),
        "{shown}"
    );
    assert!(
        [&k_ausf.0, &k_ausf.k_akma(&ue.supi).0, &k_af.0]
            .iter()
            .all(|key| !shown.contains(&*key.expose_hex()))
    );

    for order in [
        format!("ue show {SUPI}"),
        format!("ue remove {SUPI}"),
        format!("pruk issue {SUPI}"),
        "drain".into(),
        "retire".into(),
    ] {
        assert!(
            operate(&stranger, &format!("{order} --admin {}", member.admin))
                .await
                .unwrap_err()
                .contains("401")
        );
    }
    assert_eq!(
        summary(
            &send(&member.admin, request(Method::POST, "/orders").with_body(&json!({ "order": "drain" })))
                .await
        ),
        "401"
    );

    // An order that was overheard does not work a second time.
    let (overhearing, status) = (Peer::listening(), member.status().await);
    overhearing.answer(move |_| Some(Response::ok(&status)));
    operate(&member, &format!("ue remove {SUPI} --admin {}", overhearing.root)).await.unwrap_err();
    af.agree_on_key(&ue).await.unwrap();
    assert_eq!(summary(&send(&member.admin, overhearing.replay("/orders", 0)).await), "200");
    assert_eq!(refusal(af.agree_on_key(&ue).await), "403 K_AKMA_NOT_PRESENT");
    assert_eq!(refusal(Steering::new(caller([&member])).steer(&ue).await), "404 CONTEXT_NOT_FOUND");
    registered(&member, 1).await;
    assert_eq!(summary(&send(&member.admin, overhearing.replay("/orders", 0)).await), "401");
    assert_eq!(
        operate_json(&member, &format!("ue remove {SUPI}")).await,
        json!({ "removed_from": ["AUSF", "AANF"] })
    );
}

#[tokio::test]
async fn a_backup_moves_a_lab_to_redis_and_no_counter_or_challenge_is_used_twice() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Cluster).await.unwrap());
    let mut member = core.member(json!({})).await;
    let (amf, af, steering, mut ue) =
        (amf([&member]), af([&member]), Steering::new(caller([&member])), Ue::numbered(1000));
    let others = for_each(0..100, async |number| registered(&member, number).await).await;
    let registration = amf.authenticate(&mut ue).await.unwrap();
    let pending = amf.challenge("imsi-001010000002000", None).await.unwrap();
    assert!(
        operate(&member, "store backup lab.backup")
            .await
            .unwrap_err()
            .contains("another process is using it")
    );
    member.drain().await.unwrap();
    assert_eq!(operate_json(&member, "store backup lab.backup").await["saved"], 203);
    assert!(operate(&member, "store backup lab.backup").await.unwrap_err().contains("exists already"));

    // Life goes on after the backup.
    member.restart().await.unwrap();
    assert_eq!(steering.steer(&ue).await.unwrap(), 1);
    amf.complete(&mut Ue::numbered(2000), pending.clone()).await.unwrap();
    member.restart_with(json!({ "store": { "url": redis.store()["url"] } })).await.unwrap();
    assert!(
        operate(&member, "store restore lab.backup")
            .await
            .unwrap_err()
            .contains("members are using the store")
    );
    member.drain().await.unwrap();

    let whole = fs::read(member.folder().join("lab.backup")).unwrap();
    let mut damaged = whole.clone();
    damaged[whole.len() / 2] ^= 1;
    for (content, complaint) in
        [(&whole[..whole.len() - 47], "cut short"), (&damaged, "damaged"), (b"hello", "not a Kedge backup")]
    {
        fs::write(member.folder().join("bad.backup"), content).unwrap();
        assert!(operate(&member, "store restore bad.backup").await.unwrap_err().contains(complaint));
    }
    assert_eq!(
        operate_json(&member, "store restore lab.backup").await,
        json!({ "restored": 202, "skipped": 1 })
    );
    assert_eq!(
        operate_json(&member, "store restore lab.backup").await,
        json!({ "restored": 0, "skipped": 203 })
    );
    member.restart().await.unwrap();
    assert_eq!(
        operate_json(&member, "store backup again.backup").await["saved"],
        203 - 1,
        "all but the challenge"
    );

    for_each(0..100, async |number| af.agree_on_key(&others[number as usize]).await.unwrap()).await;
    assert_eq!(
        [refusal(steering.steer(&ue).await), refusal(steering.update(&ue).await)],
        ["503 COUNTER_WRAP"; 2]
    );
    assert_eq!(refusal(amf.complete(&mut Ue::numbered(2000), pending).await), "404 CONTEXT_NOT_FOUND");
    amf.remove_result(&registration).await.unwrap();
    amf.authenticate(&mut ue).await.unwrap();
    assert_eq!(steering.steer(&ue).await.unwrap(), 1);
}

#[tokio::test]
async fn the_store_key_is_rotated_while_the_set_serves() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 2, json!({})).await;
    let ues = for_each(0..20, async |number| registered(&members[0], number).await).await;
    let key_file = redis.store()["key_file"].as_str().unwrap().to_owned();
    let (old, new) = (fs::read_to_string(&key_file).unwrap(), "5a".repeat(32));
    for keys in [format!("{old}\n{new}"), format!("{new}\n{old}"), new.clone()] {
        if keys == new {
            assert_eq!(operate_json(&members[0], "store reseal").await["resealed"], 40);
        }
        fs::write(&key_file, keys).unwrap();
        for index in 0..2 {
            members[index].drain().await.unwrap();
            members[index].restart().await.unwrap();
            all_see(&members, 2).await;
        }
    }
    let (af, steering) = (af(&members), Steering::new(caller(&members)));
    for ue in &ues {
        af.agree_on_key(ue).await.unwrap();
        steering.steer(ue).await.unwrap();
    }
}

#[tokio::test]
async fn a_context_that_nobody_uses_goes_after_the_retention_time() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut member = core.member(json!({ "store": redis.store() })).await;
    let (stored_before, af) = (registered(&member, 1).await, af([&member]));
    member.restart_with(json!({ "store": { "retention": "10s" } })).await.unwrap();
    operate(&member, "store reseal").await.unwrap();
    let (used, unused) = (registered(&member, 2).await, registered(&member, 3).await);
    let count =
        |kind| stored_keys(&redis).iter().filter(|key| key.contains(kind) && !key.ends_with("due")).count();
    eventually("only the used key is left", async || {
        af.agree_on_key(&used).await.unwrap();
        ((count("}u:"), count("}A:")) == (0, 1)).then_some(())
    })
    .await;
    for ue in [stored_before, unused] {
        assert_eq!(refusal(af.agree_on_key(&ue).await), "403 K_AKMA_NOT_PRESENT");
    }
}

#[tokio::test]
async fn config_check_names_faults_and_unsafe_settings_and_passes_the_examples() {
    let folder = tempfile::tempdir().unwrap();
    let check = async |text: &str, flags: &str| {
        fs::write(folder.path().join("kedge.toml"), text).unwrap();
        run(&format!("config check -c {}/kedge.toml{flags}", folder.path().display())).await
    };
    let exposed = "[sbi]\nlisten = '0.0.0.0:7777'\nadvertise = 'http://ausf:7777'\ninsecure = true";
    assert!(check("", " --strict").await.unwrap().contains("warnings:        none"));
    assert!(check(exposed, "").await.unwrap().contains("in clear and to anyone"));
    assert!(check(exposed, " --strict").await.is_err());
    assert!(
        check("roles = ['nef']\nnef.listen = '0.0.0.0:7779'", "").await.unwrap_err().contains("set nef.tls")
    );
    let missing = check("sbi.tls = { cert_file = 'absent.pem', key_file = 'absent.key' }", " --json")
        .await
        .unwrap_err();
    assert!(
        missing.contains("\"valid\": false") && missing.contains("sbi.tls.cert_file (absent.pem)"),
        "{missing}"
    );
    for core in ["open5gs", "free5gc"] {
        run(&format!("config check -c {}/../examples/{core}.toml", env!("CARGO_MANIFEST_DIR")))
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn derive_gives_the_published_keys_and_completions_know_the_commands() {
    let derived = async |line: &str| {
        serde_json::from_str::<Value>(&run(&format!("derive --json {line}")).await.unwrap()).unwrap()
    };
    // The second chain of akma-free5gc's `vectors.json`.
    let keys = derived("--k-akma 84ea5c330a41f071642fe603a4b9254bb7ef42e86aaa11a15f459ba0b705074a --af-id af1.akma.example.FF00000001").await;
    assert_eq!(keys, json!({ "k_af": "00c16845c2e4e1256755b84bb06d94e2e659d8ba53c59e874fc149bffd5ea04b" }));

    // From the USIM's outputs to what a running member gives out.
    let core = Core::new();
    let member = core.member(json!({})).await;
    let (amf, mut ue) = (amf([&member]), Ue::numbered(1));
    let challenge = amf.challenge(SUPI, None).await.unwrap();
    let (res, run_keys) = ue.usim.authenticate(&challenge.rand, &challenge.autn).unwrap();
    let (ck, ik, res) = (run_keys.ck.expose_hex(), run_keys.ik.expose_hex(), hex::encode(res));
    let keys = derived(&format!("--ck {} --ik {} --autn {} --rand {} --res {res} --serving-network {NETWORK} --supi {SUPI} --af-id {AF_ID}", *ck, *ik, challenge.autn, challenge.rand)).await;
    assert_eq!(
        amf.confirm(&challenge.link, keys["res_star"].as_str().unwrap().parse().ok().as_ref()).await.unwrap()
            ["kseaf"],
        keys["k_seaf"]
    );
    assert_eq!(
        body(&post(&member, RETRIEVE, json!({ "afId": AF_ID, "aKId": keys["a_kid"]["hex"] })).await)["kaf"],
        keys["k_af"]
    );

    assert!(run("derive --k-ausf 00").await.unwrap_err().contains("expected 64 hex digits"));
    assert!(run("completions bash").await.unwrap().contains("reseal"));
}
