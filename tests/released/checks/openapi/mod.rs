//! The issuer's OpenAPI document still promises all that the released one did.

mod compare;
mod shape;

use serde_json::{Value, json};

use self::compare::breaks;
use super::{copy_of, recorded, recorded_issuer};
use crate::support::{Send, plain_client};

fn released() -> Value {
    serde_json::from_slice(&std::fs::read(recorded("openapi.json")).unwrap()).unwrap()
}

#[tokio::test]
async fn the_api_has_only_grown() {
    let folder = copy_of("device");
    let issuer = recorded_issuer(folder.path()).await;
    let current = plain_client().get(format!("http://{}/openapi.json", issuer.address())).reply().await.ok();
    issuer.stop().await;
    let found = breaks(&released(), &current);
    assert!(found.is_empty(), "{found:#?}");
}

/// An operation with a body each way, and every kind of thing that is compared.
fn sample() -> Value {
    let thing = json!({ "type": "object", "required": ["id"], "properties": {
        "id": { "type": "string", "maxLength": 10 },
        "note": { "type": ["string", "null"] },
        "tags": { "type": "array", "items": { "type": "string", "enum": ["a", "b"] } },
    } });
    let body = |name| json!({ "application/json": { "schema": { "$ref": format!("#/components/schemas/{name}") } } });
    json!({
        "paths": { "/things": { "post": {
            "security": [{ "bearer": [] }],
            "parameters": [{ "in": "query", "name": "limit", "schema": { "type": "integer" } }],
            "requestBody": { "content": body("In") },
            "responses": { "200": { "content": body("Out"), "headers": { "ETag": { "schema": { "type": "string" } } } } },
        } } },
        "components": { "schemas": { "In": thing, "Out": thing } },
    })
}

/// The breaks after one member of the sample is set, or removed by `null`.
fn breaks_after(pointer: &str, value: Value) -> Vec<String> {
    let pointer = pointer.replace("post:", "/paths/~1things/post").replace("schema:", "/components/schemas/");
    let (mut changed, (parent, key)) = (sample(), pointer.rsplit_once('/').unwrap());
    let members = changed.pointer_mut(parent).unwrap().as_object_mut().unwrap();
    match value {
        Value::Null => assert!(members.remove(key).is_some()),
        value => drop(members.insert(key.to_owned(), value)),
    }
    breaks(&sample(), &changed)
}

#[test]
fn every_kind_of_break_is_found() {
    let changes = [
        ("post:", Value::Null),
        ("post:/security", json!([{ "basic": [] }])),
        ("post:/parameters", Value::Null),
        ("post:/parameters/0/in", json!("header")),
        ("post:/parameters/0/required", json!(true)),
        ("post:/parameters/0/schema/type", json!("boolean")),
        ("post:/requestBody/required", json!(true)),
        ("post:/requestBody/content", json!({ "text/csv": {} })),
        ("post:/responses/200", Value::Null),
        ("post:/responses/200/headers", Value::Null),
        ("schema:In/properties/note", Value::Null),
        ("schema:In/properties/note/type", json!("string")),
        ("schema:In/properties/note/enum", json!(["only"])),
        ("schema:In/properties/id/maxLength", json!(9)),
        ("schema:In/properties/id/minLength", json!(2)),
        ("schema:In/properties/tags/items/enum", json!(["a"])),
        ("schema:In/required", json!(["id", "note"])),
        ("schema:Out/properties/note", Value::Null),
        ("schema:Out/properties/id/type", json!(["string", "null"])),
        ("schema:Out/properties/id/type", Value::Null),
        ("schema:Out/properties/tags/items/enum", json!(["a", "c"])),
        ("schema:Out/required", json!([])),
    ];
    for (pointer, value) in changes {
        assert!(!breaks_after(pointer, value.clone()).is_empty(), "{pointer} = {value} went unnoticed");
    }
}

#[test]
fn additions_and_prose_are_no_break() {
    let optional = json!({ "type": "object", "properties": { "more": { "type": "object", "required": ["inner"],
        "properties": { "inner": { "type": "string" } } } } });
    let changes = [
        ("/paths/added", json!({ "get": {} })),
        ("post:/summary", json!("Other words")),
        ("post:/security", json!([{ "bearer": [] }, { "basic": [] }])),
        ("post:/responses/409", json!({})),
        ("schema:In", json!({ "allOf": [sample()["components"]["schemas"]["In"], optional] })),
        ("schema:In/required", json!([])),
        ("schema:In/properties/id/type", json!(["string", "null"])),
        ("schema:In/properties/id/maxLength", json!(11)),
        ("schema:In/properties/tags/items/enum", json!(["a", "b", "c"])),
        ("schema:Out/properties/added", json!({ "type": "string" })),
        ("schema:Out/properties/note/type", json!("string")),
        ("schema:Out/required", json!(["id", "note"])),
    ];
    for (pointer, value) in changes {
        assert_eq!(breaks_after(pointer, value), [""; 0], "{pointer}");
    }
}

/// Shows that the comparison reaches into the real document, whatever forms its schemas take.
#[test]
fn a_field_lost_from_any_released_schema_is_found() {
    let released = released();
    let schemas = released["components"]["schemas"].as_object().unwrap();
    let (mut changed, text) = (released.clone(), released.to_string());
    let mut lost = Vec::new();
    for (name, schema) in changed["components"]["schemas"].as_object_mut().unwrap() {
        // A list's page repeats the schema of its items, so that nothing may refer to the named one.
        let is_used = text.contains(&format!("schemas/{name}\""));
        if let Some(fields) = schema.get_mut("properties").filter(|_| is_used) {
            fields[format!("of_{name}")] = json!({ "type": "string" });
            lost.push(format!(".of_{name} is gone"));
        }
    }
    let found = breaks(&changed, &released).join("\n");
    let unnoticed: Vec<_> = lost.iter().filter(|field| !found.contains(*field)).collect();
    assert!(lost.len() * 2 > schemas.len() && unnoticed.is_empty(), "{unnoticed:?}");
}
