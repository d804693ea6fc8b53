//! The store's contract, checked against every back end.

use std::time::Duration;

use futures_util::future::join_all;
use kedge_store::{Change, Kind, Name, Partition, Store, StoreConfig, Swapped, Version};

use crate::support::*;

const KIND: Kind = Kind(b't');

async fn open(config: Value) -> Store {
    Store::open(&serde_json::from_value::<StoreConfig>(config).unwrap(), "contract").await.unwrap()
}

#[tokio::test]
async fn embedded() {
    let folder = tempfile::tempdir().unwrap();
    keeps_the_contract(&open(json!({ "path": folder.path(), "key_file": folder.path().join("key") })).await)
        .await;
}

#[tokio::test]
async fn redis_alone() {
    let redis = Redis::start(Topology::Single).await.unwrap();
    keeps_the_contract(&open(redis.store()).await).await;
}

#[tokio::test]
async fn redis_alone_with_tls_and_acl() {
    secured(Topology::Single, 0).await;
}

#[tokio::test]
async fn redis_sentinel_with_tls_and_acl() {
    secured(Topology::Sentinel, 2).await;
}

#[tokio::test]
async fn redis_cluster_with_tls_and_acl() {
    secured(Topology::Cluster, 1).await;
}

/// With the rights that docs/cluster.md lists, and no others.
async fn secured(topology: Topology, replica_acks: u8) {
    let (authority, folder) = (Authority::new().unwrap(), tempfile::tempdir().unwrap());
    let credentials = authority.issue(&["127.0.0.1"]).unwrap();
    let [ca, cert, key] =
        [&authority.ca_file, &credentials.cert_file, &credentials.key_file].map(|path| path.display());
    let tls = format!(
        "tls-ca-cert-file {ca}\ntls-cert-file {cert}\ntls-key-file {key}\ntls-replication yes\nuser default off"
    );
    let rights = "~kedge:* +ping +select +scan +mget +mset +del +zadd +zrem +zrange +hset +hdel +hgetall +time +evalsha +script|load +wait +cluster|info +cluster|slots";
    let nodes = format!("{tls}\ntls-cluster yes\nuser kedge on >p@ss {rights}");
    let sentinels =
        format!("{tls}\nuser watcher on >watch +ping +sentinel|master +sentinel|get-master-addr-by-name");
    let redis = Redis::start_with(topology, &nodes, &sentinels).await.unwrap();

    std::fs::write(folder.path().join("password"), "watch\n").unwrap();
    let config = json!({
        "url": format!("rediss{}://kedge:p%40ss@{}", redis.variant(), redis.hosts()),
        "replica_acks": replica_acks,
        "sentinel_username": "watcher",
        "sentinel_password_file": folder.path().join("password"),
        "tls": { "ca_file": authority.ca_file, "cert_file": credentials.cert_file, "key_file": credentials.key_file },
    });
    let config = with(redis.store(), config);
    let opened = eventually("the replicas acknowledge", async || {
        Store::open(&serde_json::from_value(config.clone()).unwrap(), "contract").await.ok()
    });
    keeps_the_contract(&opened.await).await;

    let stranger = Authority::new().unwrap();
    let untrusting =
        serde_json::from_value(with(config, json!({ "tls": { "ca_file": stranger.ca_file } }))).unwrap();
    assert!(
        Store::open(&untrusting, "contract")
            .await
            .is_err_and(|error| error.to_string().contains("certificate"))
    );
}

async fn keeps_the_contract(store: &Store) {
    compare_and_set(store).await;
    one_of_many_writers_wins(store).await;
    due_index(store).await;
    aliases(store).await;
    leases(store).await;
}

async fn put(
    store: &Store,
    name: Name,
    expected: Option<Version>,
    content: &[u8],
    due: Option<u64>,
) -> Result<Option<Version>, Option<Vec<u8>>> {
    outcome(store.swap(KIND, name, expected, Change::Put { content, due }).await.unwrap())
}

fn outcome(swapped: Swapped) -> Result<Option<Version>, Option<Vec<u8>>> {
    match swapped {
        Swapped::Done(version) => Ok(version),
        Swapped::Conflict(current) => Err(current.map(|current| current.content.to_vec())),
    }
}

async fn compare_and_set(store: &Store) {
    let name = store.name_of("a");
    let confirm = async |version| outcome(store.confirm(KIND, name, version, false).await.unwrap());
    let delete = async |version| outcome(store.swap(KIND, name, version, Change::Delete).await.unwrap());
    assert_eq!(confirm(None).await, Ok(None));

    let first = put(store, name, None, b"one", None).await.unwrap();
    assert_eq!(put(store, name, None, b"two", None).await, Err(Some(b"one".into())));
    let second = put(store, name, first, b"two", None).await.unwrap();
    assert_eq!((confirm(first).await, confirm(second).await), (Err(Some(b"two".into())), Ok(second)));
    assert_eq!(store.read(KIND, name).await.unwrap().map(|stored| stored.version), second);
    assert!(store.read(Kind(b'o'), name).await.unwrap().is_none());

    assert_eq!((delete(first).await, delete(second).await), (Err(Some(b"two".into())), Ok(None)));
    assert_eq!(put(store, name, second, b"three", None).await, Err(None));
    put(store, name, None, b"one", None).await.unwrap();
    assert!(put(store, name, first, b"stale", None).await.is_err(), "a version must never come back");
}

async fn one_of_many_writers_wins(store: &Store) {
    let writes = Partition::all().flat_map(|partition| [Name([partition.0; 16]); 4]);
    let results = join_all(writes.map(|name| put(store, name, None, b"mine", None))).await;
    assert!(results.chunks(4).all(|rivals| rivals.iter().filter(|result| result.is_ok()).count() == 1));
}

async fn due_index(store: &Store) {
    let [a, b, c] = [1, 2, 3].map(|last| Name(u128::to_be_bytes(7 << 120 | last)));
    let due = async |now, limit| store.due(KIND, Partition(7), now, limit).await.unwrap();
    let version_of_a = put(store, a, None, b"", Some(300)).await.unwrap();
    let version_of_b = put(store, b, None, b"", Some(100)).await.unwrap();
    let version_of_c = put(store, c, None, b"", Some(200)).await.unwrap();
    assert_eq!((due(99, 9).await, due(200, 9).await, due(300, 1).await), (vec![], vec![b, c], vec![b]));
    assert_eq!(store.due(KIND, Partition(8), 300, 9).await.unwrap(), []);

    put(store, a, None, b"lost", Some(1)).await.unwrap_err();
    store.confirm(KIND, c, version_of_c, false).await.unwrap();
    assert_eq!(due(300, 9).await, [b, c, a]);
    put(store, a, version_of_a, b"", Some(400)).await.unwrap();
    put(store, b, version_of_b, b"", None).await.unwrap();
    store.swap(KIND, c, version_of_c, Change::Delete).await.unwrap();
    assert_eq!((due(399, 9).await, due(400, 9).await), (vec![], vec![a]));
}

async fn aliases(store: &Store) {
    let [alias, first, second] = ["alias", "first", "second"].map(|text| store.name_of(text));
    let old = store.put_alias(KIND, alias, first).await.unwrap();
    let new = store.put_alias(KIND, alias, second).await.unwrap();
    store.delete_alias(KIND, alias, old).await.unwrap();
    assert_eq!(store.resolve_alias(KIND, alias).await.unwrap(), Some(second));
    store.delete_alias(KIND, alias, new).await.unwrap();
    assert_eq!(store.resolve_alias(KIND, alias).await.unwrap(), None);
}

async fn leases(store: &Store) {
    let hour = Duration::from_secs(3600);
    store.lease(1, b"long", hour).await.unwrap();
    assert_eq!(store.lease(2, b"short", Duration::from_millis(100)).await.unwrap().len(), 2);
    eventually("a lease runs out", async || {
        (store.lease(1, b"renewed", hour).await.unwrap() == [&b"renewed"[..]]).then_some(())
    })
    .await;
    assert!(store.lease(1, b"", Duration::ZERO).await.unwrap().is_empty());
}
