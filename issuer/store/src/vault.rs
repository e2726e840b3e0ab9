//! Opening the database with the master secret, and changing that secret.

use anyhow::bail;
use gatepass_platform::secrets::{Master, Vault, random};
use gatepass_platform::{Fault, Result, Settings};

use crate::db::{Db, Executor, Tx};
use crate::instance::{self, Entry};
use crate::{ca, keys};

/// Opens the database and migrates it. With a wrong master secret it fails before anything is changed.
pub async fn open(settings: &Settings) -> anyhow::Result<(Db, Vault)> {
    let (db, has_schema) = Db::connect(&settings.database).await?;
    let found = if has_schema { Unlocked::find(&db, settings).await? } else { None };
    db.migrate(&settings.database).await?;
    let Unlocked { data_key, sealed, .. } = Unlocked::settle(found, &db, settings).await?;
    Ok((db, Vault::new(Master::new(&settings.master_secret), &data_key, sealed)?))
}

/// For the transaction that stores a sealed key. It holds off a change of the master secret, and refuses after one,
/// since no replica with the new secret could open the key.
pub async fn ensure_current(tx: &mut Tx, vault: &Vault) -> Result {
    let sealed = vault.sealed_data_key();
    if instance::swap(tx, Entry::DataKey, sealed, sealed).await? { Ok(()) } else { Err(changed()) }
}

/// Refuses once another replica has changed the master secret, after which no stored key opens here.
pub async fn ensure_unchanged(on: impl Executor, vault: &Vault) -> Result {
    let stored = instance::get(on, Entry::DataKey).await?;
    if stored.as_deref() == Some(vault.sealed_data_key()) { Ok(()) } else { Err(changed()) }
}

fn changed() -> Fault {
    Fault::unavailable("the master secret has been changed", "restart this replica with the new one")
}

/// The data key, and the secret that opened it.
pub(crate) struct Unlocked {
    data_key: Vec<u8>,
    sealed: String,
    /// Set if that was `previous_master_secret`.
    previous: Option<Master>,
}

impl Unlocked {
    /// Writes nothing. `None` for a database that has no data key yet.
    pub(crate) async fn find(db: &Db, settings: &Settings) -> anyhow::Result<Option<Self>> {
        let Some(sealed) = instance::get(db, Entry::DataKey).await? else { return Ok(None) };
        let previous = settings.previous_master_secret.as_ref().map(Master::new);
        if let Ok(data_key) = Master::new(&settings.master_secret).unseal(&sealed).await {
            return Ok(Some(Self { data_key, sealed, previous: None }));
        }
        match &previous {
            None => bail!(
                "the master secret is not this database's; to change it, set the old one as previous_master_secret"
            ),
            Some(old) => match old.unseal(&sealed).await {
                Ok(data_key) => Ok(Some(Self { data_key, sealed, previous })),
                Err(_) => bail!("neither master_secret nor previous_master_secret is this database's"),
            },
        }
    }

    /// Makes the data key if there is none, and leaves everything sealed under `master_secret`.
    async fn settle(mut found: Option<Self>, db: &Db, settings: &Settings) -> anyhow::Result<Self> {
        let master = Master::new(&settings.master_secret);
        loop {
            match found {
                Some(unlocked @ Self { previous: None, .. }) => return Ok(unlocked),
                Some(Self { previous: Some(previous), data_key, sealed }) => {
                    reseal(db, &previous, &master, data_key, &sealed).await?
                }
                None => {
                    let sealed = master.seal(random::<32>()?.to_vec()).await?;
                    instance::set_once(db, Entry::DataKey, &sealed).await?;
                }
            }
            found = Self::find(db, settings).await?;
        }
    }
}

/// All or nothing. It is nothing if another replica came first or added a key meanwhile, and the caller looks again.
async fn reseal(db: &Db, old: &Master, new: &Master, data_key: Vec<u8>, sealed: &str) -> Result {
    let (before, mut after) = (sealed_keys(db).await?, Vec::new());
    if instance::get(db, Entry::DataKey).await?.as_deref() != Some(sealed) {
        return Ok(());
    }
    for key in &before {
        after.push(new.seal(old.unseal(key).await?).await?);
    }
    let resealed = new.seal(data_key).await?;
    let mut tx = db.begin().await?;
    if !instance::swap(&mut tx, Entry::DataKey, sealed, &resealed).await? || sealed_keys(&mut tx).await? != before {
        return Ok(());
    }
    for (old, new) in before.iter().zip(&after) {
        keys::reseal(&mut tx, old, new).await?;
        ca::reseal(&mut tx, old, new).await?;
    }
    tx.commit().await?;
    tracing::warn!(
        "the master secret has been changed; restart the other replicas with it, then remove previous_master_secret"
    );
    Ok(())
}

async fn sealed_keys(mut on: impl Executor) -> Result<Vec<String>> {
    Ok([keys::sealed_keys(&mut on).await?, ca::sealed_keys(on).await?].concat())
}
