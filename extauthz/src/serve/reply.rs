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

use crate::engine::{Caller, CheckResult, Denial};
use crate::model::Request;

pub(super) fn to(request: &Request<'_>, result: &CheckResult) -> CheckResponse {
    match result {
        Ok(caller) => allow(caller, request),
        Err(denial) => refuse(denial),
    }
}

fn allow(caller: &Caller, request: &Request<'_>) -> CheckResponse {
    // Every absent one is listed, seen or not: Envoy may be set to send only some of the request's headers.
    let absent = caller.absent_headers().map(str::to_owned);
    let sent = request.headers.iter().map(|(name, _)| name);
    let lookalikes = sent.filter(|name| name.contains(&b'_') && caller.is_identity_header(name));
    let lookalikes = lookalikes.map(|name| String::from_utf8_lossy(name).into_owned());
    let changes = caller.changes(request);
    // `query_parameters_to_remove` would sort and respell the other parameters.
    let changed = [("cookie", changes.cookie), (":path", changes.target)];
    let changed = changed.into_iter().filter_map(|(name, value)| Some(header(name, value?)));
    let ok = OkHttpResponse {
        headers: caller.headers().map(|(name, value)| header(name, value.to_owned())).chain(changed).collect(),
        headers_to_remove: absent.chain(lookalikes).chain(changes.removed.into_iter().map(str::to_owned)).collect(),
        ..OkHttpResponse::default()
    };
    response(Code::Ok, HttpResponse::OkResponse(ok), caller.metadata())
}

fn refuse(denial: &Denial) -> CheckResponse {
    let code = match denial.status() {
        400 | 413 => Code::InvalidArgument,
        401 => Code::Unauthenticated,
        403 => Code::PermissionDenied,
        _ => Code::Unavailable,
    };
    let denied = DeniedHttpResponse {
        status: Some(HttpStatus { code: denial.status().into() }),
        headers: denial.headers().into_iter().map(|(name, value)| header(name, value)).collect(),
        body: denial.body(),
    };
    response(code, HttpResponse::DeniedResponse(denied), [("reason", denial.refusal().reason().as_str())].into_iter())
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
