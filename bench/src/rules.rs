//! The gateway settings that the benches share.

use crate::credentials::{ISSUER, TENANT};

/// How much a gateway knows.
#[derive(Clone, Copy)]
pub struct Scale {
    pub routes: usize,
    pub revocations: usize,
}

impl Scale {
    pub const NONE: Self = Self { routes: 0, revocations: 0 };
    pub const USUAL: Self = Self { routes: 20, revocations: 1000 };
    pub const LARGE: Self = Self { routes: 10_000, revocations: 1_000_000 };
}

/// The `[[issuers]]` table for the made-up issuer, whose feed is at `connect_url`.
pub fn issuer_table(connect_url: &str) -> String {
    format!(
        "[[issuers]]\nurl = \"{ISSUER}\"\nconnect_url = \"{connect_url}\"\n\
         client_id = \"cli_bench\"\nclient_secret = \"bench\"\n"
    )
}

/// One `[[routes]]` table for each of so many services.
pub fn route_tables(count: usize) -> String {
    let table = |number| format!("[[routes]]\npath = \"/{TENANT}/service{number}/{{*rest}}\"\ntenant = \"{TENANT}\"\n");
    (0..count).map(table).collect()
}

/// A path that the route with this number matches.
pub fn path(route: usize) -> String {
    format!("/{TENANT}/service{route}/balance")
}

pub const CONDITION: &str =
    r#"path.user == caller.user_id && claims.kyc_status == "verified" && "cashier" in caller.roles"#;

/// For each of so many services, a route to a user's cards that has the [`CONDITION`].
pub fn conditional_route_tables(count: usize) -> String {
    let table = |number| {
        format!(
            "[[routes]]\npath = \"{}\"\ntenant = \"{TENANT}\"\nwhen = '{CONDITION}'\n",
            cards_path(number, "{user}")
        )
    };
    (0..count).map(table).collect()
}

pub fn cards_path(route: usize, user: &str) -> String {
    format!("/{TENANT}/cards{route}/{user}")
}
