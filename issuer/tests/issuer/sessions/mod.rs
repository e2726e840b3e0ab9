//! What a session and its tokens are good for, and when they end.

mod agreement;
mod audience;
mod devices;
pub(crate) mod races;
mod refresh;

use serde_json::{Value, json};

use crate::support::steps::{introspect, merged};
use crate::support::{Api, Credentials, PASSWORD, Reply, World};

/// A client of `wallet` that signs users in and has tokens of its own, with `settings` laid over it.
pub(crate) async fn app(w: &World, settings: Value) -> Credentials {
    let grant_types = ["client_credentials", "password", "refresh_token"];
    w.client("wallet", merged(json!({ "name": "App", "grant_types": grant_types }), settings)).await
}

pub(crate) async fn sign_in(api: &Api, client: &Credentials, email: &str) -> Reply {
    let fields = [("grant_type", "password"), ("email", email), ("password", PASSWORD)];
    api.form("/oauth2/token", &fields).basic(&client.id, &client.secret).await
}

async fn is_active(w: &World, asker: &Credentials, token: &str) -> bool {
    introspect(w, asker, token).await["active"] == true
}

/// Sets the status of the user or device at `path`.
async fn set_status(w: &World, path: &str, status: &str) {
    w.patch(path, json!({ "status": status })).by(&w.wallet.admin).await.expect(200);
}
