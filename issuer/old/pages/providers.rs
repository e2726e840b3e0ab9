//! Sending a browser to one of the tenant's providers, and taking it back.

use axum::response::{IntoResponse, Response};
use utoipa_axum::routes;

use super::visit::{Arrival, Visit, Way};
use super::{login, words};
use crate::error::{Error, Result};
use crate::http::{Fields, Id, Ids, Params, Routes};
use crate::providers::{Provider, Reply};
use crate::sessions::Grant;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(depart)).routes(routes!(arrive))
}

/// Go to a provider
#[utoipa::path(get, path = "/login/providers/{name}", tag = "Pages", security(()), params(("name" = String, Path), Way), responses((status = 302, description = "To the provider")))]
async fn depart(visit: Visit, Id(name): Id<String>) -> Result<Response> {
    let (provider, query) = (offered(&visit, &name).await?, visit.arrival.uri.query().unwrap_or_default());
    match provider.depart(visit.call(), visit.browser_id(), query, visit.login_hint.as_deref(), visit.again).await {
        Ok(url) => Ok(visit.redirect(&url)),
        Err(error) => refused(&visit, error).await,
    }
}

/// Come back from a provider
///
/// The redirect URI to register there.
#[utoipa::path(get, path = "/login/callback/{tenant}/{name}", tag = "Pages", security(()), params(("tenant" = String, Path), ("name" = String, Path), Reply), responses((status = 302, description = "Signed in")))]
async fn arrive(arrival: Arrival, Ids(tenant_id, name): Ids, Params(reply): Params<Reply>) -> Result<Response> {
    let visit = arrival.visit(Way { tenant_id: Some(tenant_id), ..Way::default() }).await?;
    let provider = offered(&visit, &name).await?;
    let departure = provider.departure(visit.call(), &reply, &visit.browser_id())?;
    let visit = visit.arrival.visit_to(visit.tenant, Fields::Form(departure.query.clone().into()).read()?)?;
    let grant = Grant::hosted(&visit.tenant, "provider");
    let attempt = async {
        let before = visit.browser().await?;
        visit
            .enter(provider.arrive(visit.call(), &grant, &departure, &reply).await?, &grant, before.as_ref(), None)
            .await
    };
    match attempt.await {
        Err(error) => refused(&visit, error).await,
        signed_in => signed_in,
    }
}

async fn offered(visit: &Visit, name: &str) -> Result<Provider> {
    let all = Provider::offered(&visit.tenant, &visit.call().app.db).await?;
    all.into_iter().find(|provider| provider.name == name).ok_or_else(|| Error::not_found("provider"))
}

async fn refused(visit: &Visit, error: Error) -> Result<Response> {
    let page = login::page(visit, visit.login_hint.as_deref()).await?;
    Ok(page.refusing(error, words::PROVIDER_REFUSED).only_once().into_response())
}
