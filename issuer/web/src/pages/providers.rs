//! Sending a browser to one of the tenant's providers, and taking it back.

use axum::response::{IntoResponse, Response};
use gatepass_flows::providers::{OfferedProvider, Reply};
use gatepass_flows::sessions::Grant;
use gatepass_platform::input::Fields;
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, PageRequest};
use super::{login, words};
use crate::error::{Error, Result};
use crate::http::{Id, Ids, Params, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(depart)).routes(routes!(arrive))
}

/// Go to a provider
#[utoipa::path(get, path = "/login/providers/{name}", tag = "Pages", security(()), params(("name" = String, Path), PageParams), responses((status = 302, description = "To the provider")))]
async fn depart(context: PageContext, Id(name): Id<String>) -> Result<Response> {
    let (provider, query) = (
        OfferedProvider::named(context.call(), &context.tenant, &name).await?,
        context.incoming.uri.query().unwrap_or_default(),
    );
    match provider
        .authorization_url(context.call(), context.browser_id(), query, context.login_hint.as_deref(), context.again)
        .await
    {
        Ok(url) => Ok(context.redirect(&url)),
        Err(error) => refused(&context, error.into()).await,
    }
}

/// Come back from a provider
///
/// The redirect URI to register there.
#[utoipa::path(get, path = "/login/callback/{tenant}/{name}", tag = "Pages", security(()), params(("tenant" = String, Path), ("name" = String, Path), Reply), responses((status = 302, description = "Signed in")))]
async fn arrive(
    incoming: PageRequest,
    Ids(tenant_id, name): Ids<String, String>,
    Params(reply): Params<Reply>,
) -> Result<Response> {
    let context = incoming.resolve(PageParams { tenant_id: Some(tenant_id), ..PageParams::default() }).await?;
    let provider = OfferedProvider::named(context.call(), &context.tenant, &name).await?;
    let state = provider.state(context.call(), &reply, &context.browser_id())?;
    let context = context.incoming.for_tenant(context.tenant, Fields::form(state.query.clone()).read()?)?;
    let grant = Grant::hosted(&context.tenant, "provider");
    let attempt = async {
        let before = context.browser().await?;
        context
            .enter(provider.sign_in(context.call(), &grant, &state, &reply).await?, &grant, before.as_ref(), None)
            .await
    };
    match attempt.await {
        Err(error) => refused(&context, error).await,
        signed_in => signed_in,
    }
}

async fn refused(context: &PageContext, error: Error) -> Result<Response> {
    let page = login::page(context, context.login_hint.as_deref()).await?;
    Ok(page.refusing(error, words::PROVIDER_REFUSED).only_once().into_response())
}
