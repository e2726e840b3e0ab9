//! A verdict as Envoy's `CheckResponse`.

use envoy_types::pb::envoy::config::core::v3::header_value_option::HeaderAppendAction;
use envoy_types::pb::envoy::config::core::v3::{HeaderValue, HeaderValueOption};
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{CheckResponse, DeniedHttpResponse, OkHttpResponse};
use envoy_types::pb::envoy::r#type::v3::HttpStatus;
use envoy_types::pb::google::protobuf::value::Kind;
use envoy_types::pb::google::protobuf::{BoolValue, Struct, Value};
use envoy_types::pb::google::rpc::Status;
use tonic::Code;

use super::wire::Check;
use crate::engine::{Caller, Verdict};
use crate::model::Refusal;

pub(super) fn to(check: &Check<'_>, verdict: &Verdict) -> CheckResponse {
    match verdict {
        Ok(caller) => allow(caller, check),
        Err(refusal) => refuse(*refusal),
    }
}

fn allow(caller: &Caller, check: &Check<'_>) -> CheckResponse {
    // Every absent one is listed, seen or not: Envoy may be set to send only some of the request's headers.
    let absent = caller.absent_headers().map(str::to_owned);
    let lookalikes = check.underscored.iter().filter(|name| caller.is_identity_header(name));
    let lookalikes = lookalikes.map(|name| String::from_utf8_lossy(name).into_owned());
    let ok = OkHttpResponse {
        headers: caller.headers().map(|(name, value)| header(name, value.to_owned())).collect(),
        headers_to_remove: absent.chain(lookalikes).collect(),
        ..OkHttpResponse::default()
    };
    response(Code::Ok, HttpResponse::OkResponse(ok), caller.metadata())
}

fn refuse(refusal: Refusal) -> CheckResponse {
    let code = match refusal.status() {
        400 | 413 => Code::InvalidArgument,
        401 => Code::Unauthenticated,
        403 => Code::PermissionDenied,
        _ => Code::Unavailable,
    };
    let denied = DeniedHttpResponse {
        status: Some(HttpStatus { code: refusal.status().into() }),
        headers: refusal.headers().into_iter().map(|(name, value)| header(name, value)).collect(),
        body: refusal.body(),
    };
    response(code, HttpResponse::DeniedResponse(denied), [("reason", refusal.reason().as_str())].into_iter())
}

fn response<'a>(
    code: Code,
    http: HttpResponse,
    metadata: impl Iterator<Item = (&'static str, &'a str)>,
) -> CheckResponse {
    let text = |text: &str| Value { kind: Some(Kind::StringValue(text.to_owned())) };
    let metadata = Struct { fields: metadata.map(|(key, value)| (key.to_owned(), text(value))).collect() };
    CheckResponse {
        status: Some(Status { code: code.into(), ..Status::default() }),
        http_response: Some(http),
        dynamic_metadata: Some(metadata).filter(|metadata| !metadata.fields.is_empty()),
    }
}

#[expect(deprecated, reason = "Envoy's releases differ on whether `append` or `append_action` decides")]
fn header(name: &str, value: String) -> HeaderValueOption {
    HeaderValueOption {
        header: Some(HeaderValue { key: name.to_owned(), value, ..HeaderValue::default() }),
        append: Some(BoolValue { value: false }),
        append_action: HeaderAppendAction::OverwriteIfExistsOrAdd.into(),
        ..HeaderValueOption::default()
    }
}
