//! The store contract.

use std::time::Duration;

use bytes::Bytes;
use kedge_keys::{HmacKey, Secret};

use crate::{
    Cursor, Keyring, Kind, Name, Opened, Partition, StoreConfig, StoreError, Version,
    backend::{Backend, Edit, Outcome, Swap},
    embedded::Embedded,
    name::Key,
    redis::Redis,
};

const MAX_ALIAS_ATTEMPTS: usize = 16;

pub struct Store {
    backend: Box<dyn Backend>,
    keyring: Keyring,
    /// Made once for the set and kept sealed in the store, so names outlive a key rotation.
    naming_key: Secret<32>,
    naming: HmacKey,
    is_shared: bool,
    awaits_replicas: bool,
    retention: Option<Duration>,
}

/// What a compare-and-set does to a record.
pub enum Change<'a> {
    /// `due` files the record in the due index, in milliseconds since the epoch.
    Put {
        content: &'a [u8],
        due: Option<u64>,
    },
    Delete,
}

pub enum Swapped {
    /// The record now has this version, or is absent.
    Done(Option<Version>),
    /// Somebody else came first, and left this.
    Conflict(Option<Opened>),
}

impl Store {
    /// Opens the part of the store that belongs to this set.
    pub async fn open(config: &StoreConfig, set: &str) -> Result<Self, StoreError> {
        let (keyring, backend): (_, Box<dyn Backend>) = match &config.url {
            Some(url) => {
                (Keyring::load(&config.key_file)?, Box::new(Redis::connect(url, config, set).await?))
            }
            None => {
                let embedded = Embedded::open(&config.path)?;
                if !config.key_file.exists() && embedded.get(Key::NAMING_KEY).await?.is_none() {
                    Keyring::create(&config.key_file)?;
                    tracing::info!(path = %config.key_file.display(), "created the store's key file");
                }
                (Keyring::load(&config.key_file)?, Box::new(embedded))
            }
        };
        let mut store = Self {
            backend,
            keyring,
            naming_key: Secret::random(),
            naming: HmacKey::new(&[]),
            is_shared: config.url.is_some(),
            awaits_replicas: config.replica_acks > 0,
            retention: config.retention,
        };
        let naming_key = store.establish_naming_key().await.map_err(|error| match error {
            StoreError::DoesNotOpen => StoreError::file(
                "store.key_file",
                &config.key_file,
                "none of its keys opens this store, which was sealed with another",
            ),
            other => other,
        })?;
        store.name_with(naming_key);
        Ok(store)
    }

    pub fn awaits_replicas(&self) -> bool {
        self.awaits_replicas
    }

    pub fn retention(&self) -> Option<Duration> {
        self.retention
    }

    /// The keys of `store.key_file`.
    pub fn keyring(&self) -> &Keyring {
        &self.keyring
    }

    /// For a backup, in which the names mean nothing without it.
    pub fn naming_key(&self) -> &Secret<32> {
        &self.naming_key
    }

    /// Stores this naming key under the current sealing key. If it is another than the present
    /// one, every record that is there is lost to sight.
    pub async fn put_naming_key(&mut self, key: Secret<32>) -> Result<(), StoreError> {
        let Key { kind, name } = Key::NAMING_KEY;
        let version = self.read(kind, name).await?.map(|stored| stored.version);
        match self.swap(kind, name, version, Change::Put { content: key.as_ref(), due: None }).await? {
            Swapped::Done(_) => self.name_with(key),
            Swapped::Conflict(_) => {
                return Err(StoreError::unavailable("another process is changing the naming key"));
            }
        }
        Ok(())
    }

    /// Some of the records, perhaps twice, and where to go on. One that is there during the whole walk is met.
    pub async fn records(&self, from: Cursor) -> Result<(Vec<(Kind, Name)>, Option<Cursor>), StoreError> {
        let (keys, next) = self.backend.scan(from).await?;
        Ok((
            keys.iter().filter(|key| key.kind.is_of_records()).map(|key| (key.kind, key.name)).collect(),
            next,
        ))
    }

    /// Whether other members can use this store too.
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    /// Fails if this member can go on with the store only after a restart.
    ///
    /// A Redis that lost its data gets the naming key back. If a new member was quicker and made
    /// another, this one would file UEs under names that the others never look at.
    pub async fn check(&self) -> Result<(), StoreError> {
        match self.establish_naming_key().await {
            Ok(stored) if stored != self.naming_key => Err(StoreError::Misconfigured(
                "the store has been emptied and set up anew by another member; restart this one to join it"
                    .into(),
            )),
            Err(error @ (StoreError::Broken(_) | StoreError::DoesNotOpen | StoreError::NewerFormat(_))) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// The stored naming key, which is ours if there was none.
    async fn establish_naming_key(&self) -> Result<Secret<32>, StoreError> {
        let Key { kind, name } = Key::NAMING_KEY;
        let stored = match self.read(kind, name).await? {
            Some(stored) => stored,
            None => match self
                .swap(kind, name, None, Change::Put { content: self.naming_key.as_ref(), due: None })
                .await?
            {
                Swapped::Done(_) => return Ok(self.naming_key.clone()),
                Swapped::Conflict(stored) => stored.ok_or(StoreError::DoesNotOpen)?,
            },
        };
        stored.content.as_ref().try_into().map_err(|_| StoreError::DoesNotOpen)
    }

    fn name_with(&mut self, key: Secret<32>) {
        (self.naming, self.naming_key) = (HmacKey::new(key.as_ref()), key);
    }

    /// The name for a SUPI or an alias.
    pub fn name_of(&self, text: &str) -> Name {
        Name(*self.derive("name", text.as_bytes()).part::<0, 16>().expose())
    }

    /// A secret that all members of the set can compute, and nobody else.
    pub fn derive(&self, purpose: &str, input: &[u8]) -> Secret<32> {
        self.naming.mac(&[purpose.as_bytes(), &[0], input])
    }

    pub async fn read(&self, kind: Kind, name: Name) -> Result<Option<Opened>, StoreError> {
        let key = Key { kind, name };
        self.unseal(key, self.backend.get(key).await?)
    }

    /// Makes the change if the record has the expected version; `None` expects no record.
    pub async fn swap(
        &self,
        kind: Kind,
        name: Name,
        expected: Option<Version>,
        change: Change<'_>,
    ) -> Result<Swapped, StoreError> {
        let key = Key { kind, name };
        let (version, edit) = match change {
            Change::Put { content, due } => {
                let (version, value) = self.keyring.seal(&key.octets(), content)?;
                (Some(version), Edit::Put { value, due })
            }
            Change::Delete => (None, Edit::Delete),
        };
        self.apply(Swap { key, expected, edit }, version).await
    }

    /// Confirms that the record has this version, so that an answer may rest on it.
    ///
    /// A version that was `just_read` needs no second look, unless replicas must acknowledge:
    /// it may come from a write that never reached them.
    pub async fn confirm(
        &self,
        kind: Kind,
        name: Name,
        version: Option<Version>,
        just_read: bool,
    ) -> Result<Swapped, StoreError> {
        let key = Key { kind, name };
        if self.awaits_replicas {
            return self.apply(Swap { key, expected: version, edit: Edit::Keep }, version).await;
        }
        if !just_read {
            let value = self.backend.get(key).await?;
            let current = value.as_deref().map(Version::split).transpose()?.map(|(current, _)| current);
            if current != version {
                return self.unseal(key, value).map(Swapped::Conflict);
            }
        }
        Ok(Swapped::Done(version))
    }

    async fn apply(&self, swap: Swap, version: Option<Version>) -> Result<Swapped, StoreError> {
        let key = swap.key;
        match self.backend.swap(swap).await? {
            Outcome::Done => Ok(Swapped::Done(version)),
            Outcome::Conflict(value) => self.unseal(key, value).map(Swapped::Conflict),
        }
    }

    fn unseal(&self, key: Key, value: Option<Vec<u8>>) -> Result<Option<Opened>, StoreError> {
        value.map(|value| self.keyring.open(&key.octets(), &value)).transpose()
    }

    /// Points `alias` at `record`, wherever it pointed before.
    ///
    /// An alias is not sealed: it holds only a name, and is believed only if that record agrees.
    pub async fn put_alias(&self, kind: Kind, alias: Name, record: Name) -> Result<Version, StoreError> {
        let key = Key { kind: kind.of_aliases(), name: alias };
        let version = Version::random();
        let mut expected = None;
        for _ in 0..MAX_ALIAS_ATTEMPTS {
            let edit = Edit::Put { value: [&version.header()[..], &record.0].concat(), due: None };
            match self.backend.swap(Swap { key, expected, edit }).await? {
                Outcome::Done => return Ok(version),
                Outcome::Conflict(None) => expected = None,
                Outcome::Conflict(Some(value)) => expected = Some(Version::split(&value)?.0),
            }
        }
        Err(StoreError::unavailable("too many writes to one alias"))
    }

    /// A record that is found vouches for itself. An absence has to be confirmed here, if replicas
    /// must acknowledge: a primary that has been deposed unawares lacks the latest aliases.
    pub async fn resolve_alias(&self, kind: Kind, alias: Name) -> Result<Option<Name>, StoreError> {
        let key = Key { kind: kind.of_aliases(), name: alias };
        let mut value = self.backend.get(key).await?;
        if value.is_none()
            && self.awaits_replicas
            && let Outcome::Conflict(current) =
                self.backend.swap(Swap { key, expected: None, edit: Edit::Keep }).await?
        {
            value = current;
        }
        value
            .map(|value| Name::from_slice(Version::split(&value)?.1).ok_or(StoreError::DoesNotOpen))
            .transpose()
    }

    /// Removes the alias, unless it has been put again since it got this version.
    pub async fn delete_alias(&self, kind: Kind, alias: Name, version: Version) -> Result<(), StoreError> {
        let key = Key { kind: kind.of_aliases(), name: alias };
        self.backend.swap(Swap { key, expected: Some(version), edit: Edit::Delete }).await.map(drop)
    }

    /// Up to `limit` records that are due at `now`, longest overdue first.
    pub async fn due(
        &self,
        kind: Kind,
        partition: Partition,
        now: u64,
        limit: usize,
    ) -> Result<Vec<Name>, StoreError> {
        self.backend.due(kind, partition, now, limit).await
    }

    /// Takes or renews a lease, and returns the content of all that are held. The store's clock
    /// judges expiry. A `term` of zero gives the lease up.
    pub async fn lease(&self, holder: u64, content: &[u8], term: Duration) -> Result<Vec<Bytes>, StoreError> {
        let binding = Key::LEASES.octets();
        let (_, value) = self.keyring.seal(&binding, content)?;
        let values = self.backend.lease(holder, value, term).await?;
        // A lease that does not open belongs to no member that this one could work with.
        Ok(values.iter().filter_map(|value| Some(self.keyring.open(&binding, value).ok()?.content)).collect())
    }
}
