//! `/openapi.json` and `/docs`.

use std::collections::HashSet;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::World;

fn references(value: &Value) -> Vec<&str> {
    match value {
        Value::Object(fields) => {
            value["$ref"].as_str().into_iter().chain(fields.values().flat_map(references)).collect()
        }
        Value::Array(items) => items.iter().flat_map(references).collect(),
        _ => Vec::new(),
    }
}

fn sources(directory: &Path) -> String {
    let read = |path: &Path| if path.is_dir() { sources(path) } else { std::fs::read_to_string(path).unwrap() };
    std::fs::read_dir(directory).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[tokio::test]
async fn every_operation_is_served_as_it_is_described() {
    let w = World::start().await;
    let (api, page) = (w.get("/openapi.json").await.expect(200).json, w.get("/docs").await.expect(200));
    assert_eq!(api["openapi"], "3.1.0");
    for reference in references(&api) {
        assert!(api.pointer(reference.trim_start_matches('#')).is_some(), "{reference} dangles");
    }
    let statuses = json!(["none", "pending", "verified", "rejected"]);
    assert_eq!(api["components"]["schemas"]["KycStatus"]["enum"], statuses);
    let mut ids = HashSet::new();
    for (path, item) in api["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let name = format!("{method} {path}");
            assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{name}");
            assert!(operation["summary"].is_string() && operation["tags"][0].is_string(), "{name}");
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            let in_path = parameters.filter(|parameter| parameter["in"] == "path");
            let filled = in_path.fold(path.clone(), |path, parameter| {
                let placeholder = format!("{{{}}}", parameter["name"].as_str().unwrap());
                assert!(path.contains(&placeholder), "{name} lacks {placeholder}");
                path.replace(&placeholder, "none")
            });
            assert!(!filled.contains('{'), "{name}");

            let reply = w.request(&method.to_uppercase(), &filled).await;
            assert!(reply.status != 405 && !reply.body.contains("no such route"), "{name}: {reply:?}");
            assert_eq!(reply["error"] == "unauthorized", operation["security"].is_null(), "{name}: {reply:?}");
            assert!(page.body.contains(&format!("<b>{method}</b> <code>{path}</code>")), "{name}");
        }
    }
    assert!(ids.len() > 80, "{}", ids.len());
    assert!(page.body.contains("none | pending | verified | rejected"));

    assert!(page.header("content-security-policy").starts_with("default-src 'none'"));
    for loader in ["<script", "<link", "src=", "@import", "url(", "href=\"http", "href=\"//"] {
        assert!(!page.body.contains(loader), "{loader}");
    }
}

/// The generator keeps one of two schemas that share a name, and omits a route that is added past it, without a word.
#[test]
fn no_schema_is_shadowed_and_no_route_bypasses_the_description() {
    let layer = |name: &str| sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join(name).join("src"));
    let source = ["web", "flows", "store", "platform"].map(layer).concat();
    let undescribed: HashSet<_> = source.split(".route(").skip(1).map(|rest| rest.split('"').nth(1).unwrap()).collect();
    let files = ["/metrics", "/assets/pages.css", "/console/", "/console/{*page}", "/console/assets/{*name}"];
    assert_eq!(undescribed, files.into(), "add routes with `routes!`");
    let derives = source.split("#[derive(").skip(1).filter(|rest| rest.split_once(')').unwrap().0.contains("ToSchema"));
    let mut names = HashSet::new();
    for item in derives.chain(source.split("text_enum!(").skip(1)) {
        let heading = item.split_once(" {").unwrap().0;
        let heading = heading.split_once("(String);").map_or(heading, |(newtype, _)| newtype);
        let renamed = heading.split_once("schema(as = ").map(|(_, rest)| rest.split_once(')').unwrap().0);
        let name = renamed.or(heading.split_whitespace().last()).unwrap();
        // A macro's own text has a placeholder.
        assert!(name.starts_with('$') || names.insert(name), "two schemas are named {name}");
    }
    assert!(names.contains("Tokens") && names.contains("KycStatus"), "{names:?}");
}
