//! EST (RFC 7030 and 8951), for firmware that speaks it.

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_certs::{Certificate, RequestedKey};
use gatepass_flows::devices::{self, Enrolment, key_of};
use gatepass_flows::{Call, ca};
use gatepass_platform::Invalid;
use gatepass_platform::secrets::ShortCode;
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::{Error, Result};
use crate::http::{Routes, read_body};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(ca_certificates))
        .routes(routes!(attributes))
        .routes(routes!(enrol))
        .routes(routes!(enrol_again))
}

/// EST: the CA's certificates
#[utoipa::path(get, path = "/.well-known/est/cacerts", tag = "On the device", security(()), responses((status = 200, description = "Base64 PKCS#7", content_type = "application/pkcs7-mime")))]
async fn ca_certificates(call: Call) -> Result<Response> {
    let bundle = Certificate::all_from_pem(ca::current(call.app()).bundle().as_bytes()).map_err(Error::internal)?;
    certs_only(&call, &bundle, "application/pkcs7-mime")
}

/// EST: what a request must hold
///
/// Nothing: only its key is taken.
#[utoipa::path(get, path = "/.well-known/est/csrattrs", tag = "On the device", security(()), responses((status = 204, description = "No attributes")))]
async fn attributes() -> StatusCode {
    StatusCode::NO_CONTENT
}

/// EST: pair
///
/// The pairing code is the HTTP Basic password. The user name plays no part.
#[utoipa::path(post, path = "/.well-known/est/simpleenroll", tag = "On the device", security(()), request_body(content(("application/pkcs10"))), responses((status = 200, description = "Base64 PKCS#7", content_type = "application/pkcs7-mime")))]
async fn enrol(call: Call, authorization: Authorization, body: Body) -> Response {
    let pair = async {
        let body = read_body(body).await?;
        let (_, password) =
            authorization.basic().ok_or_else(|| Error::invalid_grant("send the pairing code as the Basic password"))?;
        let code = ShortCode::field(&password).map_err(Error::invalid_grant)?;
        leaf_only(&call, devices::pair(&call, &code, &key(&body)?).await?)
    };
    let mut response = pair.await.into_response();
    // Clients send the password only once they are challenged for it.
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(r#"Basic realm="gatepass""#));
    }
    response
}

/// EST: renew
///
/// On the mTLS listener, with the device's certificate.
#[utoipa::path(post, path = "/.well-known/est/simplereenroll", tag = "On the device", security(()), request_body(content(("application/pkcs10"))), responses((status = 200, description = "Base64 PKCS#7", content_type = "application/pkcs7-mime")))]
async fn enrol_again(call: Call, body: Body) -> Result<Response> {
    let body = read_body(body).await?;
    leaf_only(&call, devices::renew(&call, || key(&body)).await?)
}

/// From base64 that is wrapped or not, from PEM, or from bare DER.
fn key(body: &[u8]) -> Result<RequestedKey, Invalid> {
    std::str::from_utf8(body).map_or_else(|_| key_of(&STANDARD.encode(body)), key_of)
}

fn leaf_only(call: &Call, enrolment: Enrolment) -> Result<Response> {
    certs_only(
        call,
        &[Certificate::from_pem(enrolment.certificate.as_bytes()).map_err(Error::internal)?],
        "application/pkcs7-mime; smime-type=certs-only",
    )
}

/// No one spelling suits every client. `openssl base64 -d` needs short lines, and strongSwan 5.9 misreads a line break.
/// strongSwan is told by its sending no `User-Agent`.
fn certs_only(call: &Call, certificates: &[Certificate], content_type: &'static str) -> Result<Response> {
    let der = gatepass_certs::certs_only(certificates).map_err(Error::internal)?;
    let lines: String = match call.user_agent.is_some() {
        true => der.chunks(48).map(|line| STANDARD.encode(line) + "\n").collect(),
        false => STANDARD.encode(der),
    };
    let encoding = HeaderName::from_static("content-transfer-encoding");
    Ok(([(header::CONTENT_TYPE, content_type), (encoding, "base64")], lines).into_response())
}
