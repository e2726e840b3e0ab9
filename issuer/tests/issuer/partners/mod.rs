//! Partner clients: their limits and token settings, introspection, and exchanging an upstream's tokens.

mod confinement;
mod exchange;
mod introspection;
mod settings;
mod strategies;

use serde_json::{Value, json};

use crate::support::steps::{EMAIL, merged};
use crate::support::{Api, Credentials, PASSWORD, Reply, World};

/// An external client of `wallet` that can also sign users in, with `settings` laid over it.
async fn partner(w: &World, settings: Value) -> Credentials {
    let grant_types = ["client_credentials", "password", "refresh_token"];
    let usual = json!({ "name": "Partner", "external": true, "scopes": ["read"], "grant_types": grant_types });
    w.client("wallet", merged(usual, settings)).await
}

async fn introspect(api: &Api, asker: &Credentials, token: &str) -> Reply {
    api.form("/oauth2/introspect", &[("token", token)]).basic(&asker.id, &asker.secret).await
}

/// Signs [`EMAIL`] in through a client.
async fn log_in(api: &Api, client: &Credentials) -> Reply {
    let body = json!({ "email": EMAIL, "password": PASSWORD });
    api.post("/v1/auth/login", body).basic(&client.id, &client.secret).await
}

async fn refresh(api: &Api, client: &Credentials, token: &str) -> Reply {
    api.request("POST", "/v1/auth/refresh")
        .json(&json!({ "refresh_token": token }))
        .basic(&client.id, &client.secret)
        .await
}

fn path(client: &Credentials) -> String {
    format!("/v1/clients/{}", client.id)
}
