//! What discovery, OpenAPI and the console say of the grants.

use gatepass_platform::grants::GrantType;
use gatepass_platform::settings::Endpoints;
use serde::Serialize;
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{AllOfBuilder, Object, Schema, SchemaType, Type};
use utoipa::{PartialSchema, ToSchema};

use super::{Common, Definition, summary};
use crate::clients::ClientFields;

#[derive(Serialize, ToSchema)]
#[schema(as = GrantDescription)]
pub struct GrantView {
    pub grant_type: GrantType,
    label: &'static str,
    /// What it is for, in a few words.
    hint: &'static str,
    /// Whether the issuer's settings leave it on.
    pub enabled: bool,
}

/// The schema of a request for tokens: the common fields, and those of every grant.
pub struct TokenRequest;

/// A [`Definition`] as a value.
pub(super) struct Summary {
    label: &'static str,
    hint: &'static str,
    is_on: fn(&Endpoints) -> bool,
    parameters: fn() -> RefOr<Schema>,
}

/// What every grant that signs a user in reads too.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct SecondFactor {
    /// From an authenticator app, or a recovery code: for a user who has a second factor.
    totp: Option<String>,
}

impl Summary {
    pub(super) fn of<G: Definition>() -> Self {
        Self { label: G::LABEL, hint: G::HINT, is_on: G::is_on, parameters: G::Parameters::schema }
    }
}

pub fn describe(on: &Endpoints) -> Vec<GrantView> {
    let view = |grant_type| {
        let Summary { label, hint, is_on, .. } = summary(grant_type);
        GrantView { grant_type, label, hint, enabled: is_on(on) }
    };
    GrantType::ALL.map(view).into()
}

impl ToSchema for TokenRequest {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        schemas.push((GrantType::name().into(), GrantType::schema()));
    }
}

impl PartialSchema for TokenRequest {
    fn schema() -> RefOr<Schema> {
        let mut all = object(Common::schema());
        all.properties.extend(object(SecondFactor::schema()).properties);
        let grants = GrantType::ALL.map(|kind| (kind, object((summary(kind).parameters)())));
        for (name, field) in grants.iter().flat_map(|(_, parameters)| &parameters.properties) {
            let readers = grants.iter().filter(|(_, parameters)| parameters.properties.contains_key(name));
            all.properties.insert(name.clone(), optional(field, readers.map(|(kind, _)| *kind)));
        }
        Schema::AllOf(AllOfBuilder::new().item(ClientFields::schema()).item(all).build()).into()
    }
}

/// A grant's field is optional in the request as a whole, and its description names the grants that read it.
fn optional(field: &RefOr<Schema>, readers: impl Iterator<Item = GrantType>) -> RefOr<Schema> {
    let mut field = object(field.clone());
    if let SchemaType::Type(only) = field.schema_type {
        field.schema_type = SchemaType::Array(vec![only, Type::Null]);
    }
    let readers: Vec<_> = readers.map(|kind| format!("`{}`", kind.as_str())).collect();
    let description = format!("For {}. {}", readers.join(" and "), field.description.unwrap_or_default());
    field.description = Some(description.trim_end().to_owned());
    Schema::Object(field).into()
}

/// A struct with a flattened field comes in parts, which are joined.
fn object(schema: RefOr<Schema>) -> Object {
    match schema {
        RefOr::T(Schema::Object(object)) => object,
        RefOr::T(Schema::AllOf(parts)) => {
            let mut joined = Object::new();
            joined.properties.extend(parts.items.into_iter().flat_map(|part| object(part).properties));
            joined
        }
        _ => Object::new(),
    }
}
