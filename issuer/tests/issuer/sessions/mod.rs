//! What a session and its tokens are good for, and when they end.

mod agreement;
mod audience;
mod devices;
pub(crate) mod races;
mod refresh;

use serde_json::{Value, json};

use crate::support::steps::merged;
use crate::support::{Api, Credentials, PASSWORD, Reply, World};

/// A client of `wallet` that signs users in and has tokens of its own, with `settings` laid over it.
async fn app(w: &World, settings: Value) -> Credentials {
    let grant_types = ["client_credentials", "password", "refresh_token"];
    w.client("wallet", merged(json!({ "name": "App", "grant_types": grant_types }), settings)).await
}

async fn sign_in(api: &Api, client: &Credentials, email: &str) -> Reply {
    let fields = [("grant_type", "password"), ("email", email), ("password", PASSWORD)];
    api.form("/oauth2/token", &fields).basic(&client.id, &client.secret).await
}

async fn is_active(w: &World, asker: &Credentials, token: &str) -> bool {
    let answer = w.form("/oauth2/introspect", &[("token", token)]).basic(&asker.id, &asker.secret).await;
    answer.expect(200)["active"] == true
}

/// Sets the status of the user or device at `path`.
async fn set_status(w: &World, path: &str, status: &str) {
    w.patch(path, json!({ "status": status })).by(&w.wallet.admin).await.expect(200);
}
