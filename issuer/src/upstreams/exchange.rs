//! The token-exchange grant: an upstream's token for an opaque one of ours.

use gatepass_tokens::MAX_TOKEN_BYTES;
use serde::Deserialize;

use super::{Upstream, UpstreamSession};
use crate::clients::GrantType;
use crate::db::sql;
use crate::error::{Error, Result};
use crate::http::{Call, Fields};
use crate::oauth::{Tokens, fence};
use crate::sessions::{Admitted, Grant, Origin};
use crate::sign_in;
use crate::tenants::Tenant;
use crate::users::{self, By, NewUser};

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";

#[derive(Deserialize)]
struct Exchange {
    subject_token: String,
    subject_token_type: String,
    requested_token_type: Option<String>,
    actor_token: Option<String>,
    #[serde(alias = "subject_issuer")]
    upstream: Option<String>,
}

pub(crate) async fn exchange(call: &Call, fields: &Fields) -> Result<Tokens> {
    let grant = Grant::asked(call, fields, GrantType::TokenExchange).await?;
    if grant.asker.client.is_none() {
        return Err(Error::invalid_client("client_id and client_secret are required"));
    }
    let (typed, tenant): (Exchange, _) = (fields.read()?, &grant.asker.tenant);
    let token = typed.subject_token.trim();
    let refusals = [
        (
            ![ACCESS_TOKEN, JWT].contains(&typed.subject_token_type.trim()),
            "subject_token_type",
            "must be the URN of an access token or a JWT",
        ),
        (
            typed.requested_token_type.is_some_and(|kind| kind.trim() != ACCESS_TOKEN),
            "requested_token_type",
            "only an access token is issued",
        ),
        (typed.actor_token.is_some(), "actor_token", "delegation is not supported"),
        (token.len() > MAX_TOKEN_BYTES, "subject_token", "is longer than 16 KiB"),
    ];
    if let Some((_, field, why)) = refusals.into_iter().find(|(refused, ..)| *refused) {
        return Err(Error::invalid(field, why));
    }
    let upstream = choose(call, tenant, typed.upstream.as_deref()).await?;
    let Some(vouched) = upstream.ask(call, token).await? else {
        // RFC 8693 §2.2.2.
        let refused = Error::invalid("subject_token", "the upstream does not stand behind it");
        return Err(grant.failed(call, None, "invalid_subject_token", refused).await);
    };
    let admitted = sign_in::until_settled(|| admit(call, tenant, &upstream, &vouched.subject)).await?;
    let session = UpstreamSession {
        upstream_id: upstream.upstream_id,
        subject: vouched.subject,
        token: token.to_owned(),
        expires_at: vouched.expires_at,
    };
    let tokens = admitted.tokens_from(&grant, Origin::upstream(session)).await?;
    Ok(Tokens { issued_token_type: Some(ACCESS_TOKEN.to_owned()), ..tokens })
}

/// A token goes to one upstream only: trying each in turn would hand it to systems that it was not meant for.
async fn choose(call: &Call, tenant: &Tenant, named: Option<&str>) -> Result<Upstream> {
    let mut query = sql!("SELECT * FROM upstreams WHERE tenant_id = $1 AND enabled", tenant.tenant_id)
        .filter(" AND ? IN (name, upstream_id)", named.map(|name| name.trim().to_ascii_lowercase()));
    query.push(" LIMIT 2", []);
    match <[Upstream; 1]>::try_from(query.all(&call.app.db).await?) {
        Ok([only]) => Ok(only),
        Err(none) if none.is_empty() => Err(Error::invalid("upstream", "the tenant has no such upstream enabled")),
        Err(_) => Err(Error::invalid("upstream", "is required, since the tenant has several")),
    }
}

/// The upstream's user has an account here, made at their first exchange. It is never linked to another by email.
async fn admit<'c>(call: &'c Call, tenant: &Tenant, upstream: &Upstream, subject: &str) -> Result<Admitted<'c>> {
    let (mut change, provider) = (call.begin().await?, &upstream.upstream_id);
    fence::lock_shared(&call.app.db, provider, &mut change).await?;
    let unchanged =
        |now: Upstream| now.enabled && now.strategy == upstream.strategy && now.settings == upstream.settings;
    if !Upstream::find(&tenant.tenant_id, provider, &mut change).await?.is_some_and(unchanged) {
        return Err(fence::replaced());
    }
    if let Some(user) = (By::Identity { provider, subject }).lock(&mut change, tenant).await? {
        return Ok(Admitted::known(change, user));
    }
    let user = users::insert(&mut change, tenant, NewUser::default(), "upstream").await?;
    users::link_identity(&mut change, &user, provider, subject).await?;
    Ok(Admitted::new(change, user))
}
