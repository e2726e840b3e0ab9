//! Finding rows in the audit log.

use std::net::IpAddr;

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, DeviceId, Timestamp, UserId};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{COLUMNS, Entry};
use crate::db::{Page, Paging, Query, Scope, sql};

const PARTIES: [&str; 4] = [" AND actor = ?", " AND user_id = ?", " AND client_id = ?", " AND device_id = ?"];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    /// Part of an event's name, or a whole ID, IP address or user's email.
    pub search: Option<String>,
    event: Option<String>,
    actor: Option<String>,
    address: Option<String>,
    user_id: Option<UserId>,
    client_id: Option<ClientId>,
    device_id: Option<DeviceId>,
    /// From this time on. A date means its midnight in UTC.
    since: Option<Timestamp>,
    /// Before this time.
    until: Option<Timestamp>,
}

/// The rows that any of its queries gives. An index answers each in order.
pub struct Selection(Vec<Query>);

impl Filter {
    /// Leaves `search` out.
    pub fn select(&self) -> Selection {
        Selection(vec![self.query()])
    }

    /// Keeps the rows that `typed` can mean. If it is a user's email, `user` is that user.
    pub async fn search(&self, scope: impl Scope, typed: &str, user: Option<&UserId>) -> Result<Selection> {
        let id = user.map_or(typed, UserId::as_str);
        let parties = PARTIES.map(|condition| (condition, id.to_owned()));
        let address =
            typed.parse().ok().map(|address: IpAddr| (" AND address = ?", address.to_canonical().to_string()));

        let spaced = |name: &str| name.to_lowercase().replace(['_', '.'], " ");
        let part = spaced(typed);
        let events = events(scope).await?.into_iter().filter(|event| spaced(event).contains(&part));
        let meanings = events.map(|event| (" AND event = ?", event)).chain(parties).chain(address);
        Ok(Selection(meanings.map(|(condition, value)| self.query().filter(condition, Some(value))).collect()))
    }

    fn query(&self) -> Query {
        sql!("SELECT {COLUMNS} FROM audit WHERE tenant_id = $1")
            .filter(" AND event = ?", self.event.as_ref())
            .filter(" AND actor = ?", self.actor.as_ref())
            .filter(" AND address = ?", self.address.as_ref())
            .filter(" AND user_id = ?", self.user_id.as_ref())
            .filter(" AND client_id = ?", self.client_id.as_ref())
            .filter(" AND device_id = ?", self.device_id.as_ref())
            .filter(" AND created_at >= ?", self.since)
            .filter(" AND created_at < ?", self.until)
    }
}

impl Selection {
    pub async fn page(&self, scope: impl Scope, paging: &Paging) -> Result<Page<Entry>> {
        Page::of_any(self.0.clone(), paging, scope).await
    }
}

/// Steps through the index from each name to the next, where `DISTINCT` would read every row.
async fn events(scope: impl Scope) -> Result<Vec<String>> {
    let names = sql!(
        "WITH RECURSIVE names (name) AS (
            SELECT MIN(event) FROM audit WHERE tenant_id = $1
            UNION ALL
            SELECT (SELECT MIN(event) FROM audit WHERE tenant_id = $1 AND event > name) FROM names WHERE name IS NOT NULL
         ) SELECT name FROM names WHERE name IS NOT NULL"
    );
    names.column(scope).await
}
