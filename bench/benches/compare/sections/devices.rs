//! Pairing and listing on two real issuers, one with ten times the devices of the other.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use gatepass_certs::{Certificate, DeviceKey};
use gatepass_tokens::Timestamp;
use reqwest::Method;
use serde_json::json;

use crate::harness::{Harness, interleaved};
use crate::load::micros;
use crate::report::{Findings, Samples, Target, whole};
use crate::stack::issuer::{Issuer, answer, text};

const PAGE: usize = 50;
const LISTS: [&str; 4] = ["newest first", "by type, site and state", "by expiry", "a page from the middle"];

/// Copies the one paired device and its certificate, whatever their columns. The copies are a second apart, of three
/// types and at ten sites, and their keys and serials are as scattered as real ones.
const COPY: &str = "
BEGIN IMMEDIATE;
CREATE TEMP TABLE new_devices AS SELECT devices.* FROM devices, numbers;
CREATE TEMP TABLE new_certificates AS SELECT certificates.* FROM certificates, numbers;
UPDATE new_devices SET
    device_id = printf('dev_%032x', rowid),
    device_type = CASE rowid % 3 WHEN 0 THEN 'pos' WHEN 1 THEN 'gate' ELSE 'kiosk' END,
    site = 'site-' || (rowid % 10),
    paired_key = hex(randomblob(21)),
    created_at = created_at - rowid * 1000,
    expires_at = expires_at - rowid * 1000;
UPDATE new_certificates SET
    device_id = printf('dev_%032x', rowid),
    serial = hex(randomblob(16)),
    created_at = created_at - rowid * 1000,
    expires_at = expires_at - rowid * 1000;
INSERT INTO devices SELECT * FROM new_devices;
INSERT INTO certificates SELECT * FROM new_certificates;
COMMIT;
PRAGMA wal_checkpoint(TRUNCATE);
";

struct Fleet {
    issuer: Issuer,
    code: String,
    /// The query of each of [`LISTS`].
    queries: [Vec<(&'static str, String)>; LISTS.len()],
    pairing: Samples,
    lists: [Samples; LISTS.len()],
}

pub(super) async fn run(harness: &Harness) -> Result<Findings> {
    let (few, many) = (harness.size(10_000, 2000), harness.size(100_000, 4000));
    let mut fleets = [Fleet::start(harness, few).await?, Fleet::start(harness, many).await?];
    let (rounds, calls) = (harness.rounds(9), harness.size(40, 3));
    for at in interleaved(rounds, fleets.len()) {
        fleets[at].round(calls).await?;
    }

    let ([small, large], mut findings) = (&fleets, Findings::default());
    let mut rows = vec![("Pairing".to_owned(), &small.pairing, &large.pairing)];
    rows.extend((0..).zip(LISTS).map(|(at, list)| (format!("Listing, {list}"), &small.lists[at], &large.lists[at])));
    let (few, many) = (whole(few), whole(many));
    let caption = format!(
        "One call at a time over HTTP to an issuer on SQLite, with {few} devices stored and with {many}; \
         {rounds} rounds, each the median of {calls} calls. A page has {PAGE} devices."
    );
    let table = findings.table(caption, &["Fewer devices, µs", "More devices, µs"]);
    for (name, small, large) in &rows {
        table.row(name, &[small, large]);
    }
    for (name, small, large) in rows {
        findings.ratio(format!("{name}: {many} devices stored ÷ {few}"), large, small, Target::AtMost(1.5));
    }
    Ok(findings)
}

impl Fleet {
    async fn start(harness: &Harness, size: usize) -> Result<Self> {
        let issuer = Issuer::start(harness, "").await?;
        let wanted = json!({ "device_type": "pos", "site": "site-0", "max_uses": 100_000, "expires_in": 3600 });
        let code = text(&answer(issuer.as_admin(Method::POST, "/v1/pairings").json(&wanted)).await?, "code")?;
        let (_, expiry) = pair(&issuer, &code).await?;

        let mut database = issuer.database().await?;
        let numbers = "CREATE TEMP TABLE numbers AS
            WITH RECURSIVE up(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM up WHERE n < $1) SELECT n FROM up";
        sqlx::query(numbers).bind(size as i64).execute(&mut database).await?;
        sqlx::raw_sql(COPY).execute(&mut database).await?;
        let stored: i64 = sqlx::query_scalar("SELECT count(*) FROM devices").fetch_one(&mut database).await?;
        ensure!(stored == size as i64, "{stored} devices are stored in place of {size}");

        let mut cursor = None;
        for _ in 0..size / 2 / 1000 {
            let page = issuer.as_admin(Method::GET, "/v1/devices?limit=1000").query(&[("cursor", cursor)]);
            cursor = Some(text(&answer(page).await?, "next_cursor")?);
        }
        let filters = [("device_type", "gate"), ("site", "site-3"), ("status", "active")];
        let queries = [
            Vec::new(),
            filters.map(|(name, value)| (name, value.to_owned())).into(),
            vec![("expires_before", Timestamp::from_seconds(expiry.seconds() - size as i64 / 2).to_string())],
            vec![("cursor", cursor.context("the fleet is too small to have a middle")?)],
        ];
        Ok(Self { issuer, code, queries, pairing: Samples::default(), lists: Default::default() })
    }

    async fn round(&mut self, calls: usize) -> Result<()> {
        let mut each = Samples::default();
        for _ in 0..calls {
            each.push(pair(&self.issuer, &self.code).await?.0);
        }
        self.pairing.push(each.median());

        for ((query, samples), list) in self.queries.iter().zip(&mut self.lists).zip(LISTS) {
            let mut each = Samples::default();
            for _ in 0..calls {
                let request = self.issuer.as_admin(Method::GET, "/v1/devices").query(query).query(&[("limit", PAGE)]);
                let start = Instant::now();
                let page = answer(request).await?;
                each.push(micros(start.elapsed()));
                ensure!(page["items"].as_array().map(Vec::len) == Some(PAGE), "the list {list} gave no full page");
            }
            samples.push(each.median());
        }
        Ok(())
    }
}

/// Pairs a device with a new key. Gives the microseconds that the call took, and when the certificate expires.
async fn pair(issuer: &Issuer, code: &str) -> Result<(f64, Timestamp)> {
    let key = DeviceKey::generate()?;
    let request = issuer.request(Method::POST, "/v1/devices/pair").json(&json!({ "code": code, "csr": key.csr()? }));
    let start = Instant::now();
    let reply = answer(request).await?;
    let took = micros(start.elapsed());
    let certificate = Certificate::from_pem(text(&reply, "certificate")?.as_bytes())?;
    ensure!(certificate.key_fingerprint()? == key.fingerprint(), "pairing gave a certificate for another key");
    Ok((took, certificate.not_after()))
}
