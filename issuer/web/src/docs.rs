//! `/openapi.json`, generated from the handlers, and `/docs`, which shows it as a page.

use std::sync::Arc;

use askama::Template;
use axum::Extension;
use axum::body::Bytes;
use axum::http::header;
use axum::response::{Html, IntoResponse};
use gatepass_flows::Call;
use serde_json::{Value, json};
use tokio::sync::OnceCell;
use utoipa::PartialSchema;
use utoipa_axum::routes;

use crate::error::{Problem, Result};
use crate::http::{Routes, SharedBody};

const METHODS: [&str; 5] = ["get", "post", "put", "patch", "delete"];
const PAGE_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";

/// Made when they are first asked for, since making them takes megabytes that an idle issuer would keep.
pub(crate) struct Documentation {
    /// Gives every route that is to be described.
    routes: Box<dyn Fn() -> Routes + Send + Sync>,
    made: OnceCell<Documents>,
}

struct Documents {
    json: Bytes,
    page: Bytes,
}

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(openapi)).routes(routes!(page))
}

impl Documentation {
    pub(crate) fn of(routes: impl Fn() -> Routes + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { routes: Box::new(routes), made: OnceCell::new() })
    }

    async fn documents(&self, call: &Call) -> Result<&Documents> {
        self.made.get_or_try_init(async || describe((self.routes)(), &call.settings().url)).await
    }
}

fn describe(routes: Routes, url: &str) -> Result<Documents> {
    let mut api = serde_json::to_value(routes.into_openapi())?;
    api["info"] = json!({ "title": "Gatepass issuer", "version": env!("CARGO_PKG_VERSION"), "license": { "name": "Apache-2.0" } });
    api["servers"] = json!([{ "url": url }]);
    api["security"] = json!([{ "bearer": [] }]);
    api["components"]["securitySchemes"] =
        json!({ "bearer": { "type": "http", "scheme": "bearer", "bearerFormat": "JWT" } });
    api["components"]["schemas"]["Problem"] = serde_json::to_value(Problem::schema())?;
    let problem = json!({ "application/json": { "schema": { "$ref": "#/components/schemas/Problem" } } });
    for (path, item) in api["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in
            item.as_object_mut().into_iter().flatten().filter(|(key, _)| METHODS.contains(&key.as_str()))
        {
            // Handlers in different modules share names.
            let words = path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
            operation["operationId"] = words.fold(method.clone(), |id, word| format!("{id}_{word}")).into();
            operation["responses"]["default"] = json!({ "description": "An error", "content": problem });
        }
    }
    Ok(Documents { page: Reference::of(&api).render()?.into(), json: api.to_string().into() })
}

/// This API in OpenAPI form
#[utoipa::path(get, path = "/openapi.json", tag = "Operations", security(()), responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
async fn openapi(call: Call, Extension(documentation): Extension<Arc<Documentation>>) -> Result<impl IntoResponse> {
    Ok((
        [(header::CONTENT_TYPE, "application/json")],
        Extension(SharedBody),
        documentation.documents(&call).await?.json.clone(),
    ))
}

/// This API as a page
#[utoipa::path(get, path = "/docs", tag = "Operations", security(()), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn page(call: Call, Extension(documentation): Extension<Arc<Documentation>>) -> Result<impl IntoResponse> {
    Ok((
        [(header::CONTENT_SECURITY_POLICY, PAGE_POLICY)],
        Extension(SharedBody),
        Html(documentation.documents(&call).await?.page.clone()),
    ))
}

#[derive(Template)]
#[template(path = "docs.html")]
struct Reference<'a> {
    sections: std::collections::BTreeMap<&'a str, Vec<Operation<'a>>>,
}

struct Operation<'a> {
    method: &'static str,
    path: &'a str,
    summary: &'a str,
    description: &'a str,
    open: bool,
    /// A heading and its fields: the parameters, the body, and each response.
    tables: Vec<(String, Vec<Field>)>,
}

struct Field {
    name: String,
    kind: String,
    required: bool,
    description: String,
}

impl<'a> Reference<'a> {
    fn of(api: &'a Value) -> Self {
        let mut sections = std::collections::BTreeMap::<_, Vec<_>>::new();
        for (path, item) in api["paths"].as_object().into_iter().flatten() {
            for (method, operation) in METHODS.into_iter().filter_map(|method| Some((method, item.get(method)?))) {
                sections.entry(words(&operation["tags"][0])).or_default().push(Operation {
                    method,
                    path,
                    summary: words(&operation["summary"]),
                    description: words(&operation["description"]),
                    open: operation.get("security").is_some(),
                    tables: tables(api, operation),
                });
            }
        }
        Self { sections }
    }
}

fn tables(api: &Value, operation: &Value) -> Vec<(String, Vec<Field>)> {
    let parameters = operation["parameters"].as_array().into_iter().flatten().map(|parameter| Field {
        name: words(&parameter["name"]).to_owned(),
        kind: kind(api, &parameter["schema"]),
        required: parameter["required"] == true,
        description: words(&parameter["description"]).to_owned(),
    });
    let of = |message: &Value| fields(api, &message["content"]["application/json"]["schema"], "");
    let mut tables =
        vec![("Parameters".to_owned(), parameters.collect()), ("Body".to_owned(), of(&operation["requestBody"]))];
    tables.retain(|(_, fields): &(_, Vec<_>)| !fields.is_empty());
    let responses = operation["responses"].as_object().into_iter().flatten().filter(|(status, _)| *status != "default");
    tables.extend(
        responses.map(|(status, response)| (format!("{status} {}", words(&response["description"])), of(response))),
    );
    tables
}

fn fields(api: &Value, schema: &Value, prefix: &str) -> Vec<Field> {
    let schema = resolve(api, schema);
    if let Some(items) = schema.get("items") {
        return fields(api, items, &format!("{}[].", prefix.trim_end_matches('.')));
    }
    let parts = schema["allOf"].as_array().into_iter().flatten().flat_map(|part| fields(api, part, prefix));
    let own = schema["properties"].as_object().into_iter().flatten().flat_map(|(name, property)| {
        let field = Field {
            name: format!("{prefix}{name}"),
            kind: kind(api, property),
            required: schema["required"].as_array().is_some_and(|required| required.iter().any(|other| other == name)),
            description: words(&property["description"]).to_owned(),
        };
        std::iter::once(field).chain(fields(api, property, &format!("{prefix}{name}.")))
    });
    parts.chain(own).collect()
}

fn kind(api: &Value, schema: &Value) -> String {
    let schema = resolve(api, schema);
    match (schema["enum"].as_array(), schema.get("items")) {
        (Some(choices), _) => choices.iter().map(words).collect::<Vec<_>>().join(" | "),
        (_, Some(items)) => format!("list of {}", kind(api, items)),
        _ if schema["format"] == "date-time" => "time".to_owned(),
        _ => schema["type"].as_str().or(schema["type"][0].as_str()).unwrap_or("object").to_owned(),
    }
}

/// Follows references, and looks through "this or null".
fn resolve<'a>(api: &'a Value, schema: &'a Value) -> &'a Value {
    let referred = schema["$ref"].as_str().and_then(|reference| api.pointer(reference.trim_start_matches('#')));
    let other = || schema["oneOf"].as_array()?.iter().find(|choice| choice["type"] != "null");
    referred.or_else(other).map_or(schema, |inner| resolve(api, inner))
}

fn words(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
