//! Reading bodies, queries and path segments. An error names the field at fault.

use std::str::FromStr;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri, header};
use futures_util::StreamExt;
use gatepass_platform::Invalid;
use gatepass_platform::input::Fields;
use gatepass_store::{Paging, Search};
use gatepass_tokens::ClientId;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::Shared;
use crate::error::{Error, Result};

const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(20);

/// The body's [`Fields`], read as one struct.
pub(crate) struct Input<T>(pub(crate) T);

/// The query string. An empty value counts as absent.
pub(crate) struct Params<T>(pub(crate) T);

/// The query string, where a mistyped name must not pass for an absent one. `T` denies unknown fields.
pub(crate) struct Options<T>(pub(crate) T);

/// The path's one ID. What cannot be an ID is not found.
pub(crate) struct Id<T>(pub(crate) T);

/// The path's two IDs.
pub(crate) struct Ids<A, B>(pub(crate) A, pub(crate) B);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PagingParams {
    /// From 1 to 1000; 50 by default.
    limit: Option<u32>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct SearchParams {
    /// Part of a name or an ID from the start of a word, in any letter case.
    #[serde(alias = "q")]
    search: Option<String>,
}

/// A body of JSON or form fields. An empty body has no fields.
impl FromRequest<Shared> for Fields {
    type Rejection = Error;

    async fn from_request(request: Request, _: &Shared) -> Result<Self> {
        let kind = request.headers().get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok()).unwrap_or_default();
        let (json, multipart) = (kind.contains("json"), kind.starts_with("multipart/"));
        let body = read_body(request.into_body()).await?;
        let body = body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&body).trim_ascii();
        match body.first() {
            _ if multipart => Err(Error::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "invalid_request",
                "send JSON or a URL-encoded form",
            )),
            // `curl -d` calls JSON a form.
            Some(first) if json || matches!(first, b'{' | b'[') => Ok(Self::json(body)?),
            _ => Ok(Self::form(body)),
        }
    }
}

pub(crate) fn query_fields(uri: &Uri) -> Fields {
    Fields::form(uri.query().unwrap_or_default())
}

impl<T: DeserializeOwned> FromRequest<Shared> for Input<T> {
    type Rejection = Error;

    async fn from_request(request: Request, shared: &Shared) -> Result<Self> {
        Ok(Self(Fields::from_request(request, shared).await?.read()?))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Ok(Self(query_fields(&parts.uri).read()?))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Options<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        const READ_ELSEWHERE: [&str; 4] = ["tenant_id", "limit", "cursor", "format"];
        Ok(Self(Fields::form_without(parts.uri.query().unwrap_or_default(), &READ_ELSEWHERE).read()?))
    }
}

impl FromRequestParts<Shared> for Paging {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self> {
        let PagingParams { limit, cursor } = query_fields(&parts.uri).read()?;
        Ok(Self::new(limit, cursor.as_deref())?)
    }
}

impl FromRequestParts<Shared> for Search {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self> {
        let SearchParams { search } = query_fields(&parts.uri).read()?;
        Ok(Self::new(search.as_deref())?)
    }
}

impl<S: Send + Sync, T: FromStr> FromRequestParts<S> for Id<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let Path(text) = Path::<String>::from_request_parts(parts, state).await.map_err(|_| no_object())?;
        parse_id(&text).map(Self)
    }
}

impl<S: Send + Sync, A: FromStr, B: FromStr> FromRequestParts<S> for Ids<A, B> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let Path((first, second)) =
            Path::<(String, String)>::from_request_parts(parts, state).await.map_err(|_| no_object())?;
        Ok(Self(parse_id(&first)?, parse_id(&second)?))
    }
}

/// Every kind of ID keeps to the letters and the length of a client's.
fn parse_id<T: FromStr>(text: &str) -> Result<T> {
    text.parse::<ClientId>().ok().and_then(|_| text.parse().ok()).ok_or_else(no_object)
}

fn no_object() -> Error {
    Error::not_found("no such object")
}

pub(crate) async fn read_body(body: Body) -> Result<Bytes> {
    let read = async {
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) = chunks.next().await {
            bytes.extend(chunk.map_err(|_| Invalid::new("body", "it ended early"))?);
            if bytes.len() > MAX_BODY_BYTES {
                return Err(Error::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", "the body is larger than 64 KiB"));
            }
        }
        Ok(bytes.into())
    };
    let late = |_| Error::new(StatusCode::REQUEST_TIMEOUT, "invalid_request", "the body took too long to arrive");
    tokio::time::timeout(BODY_TIMEOUT, read).await.map_err(late)?
}
