//! The rules of the issuer's layout that the compiler cannot hold, checked on the sources.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

const LAYERS: [&str; 4] = ["web", "flows", "store", "platform"];

struct Source {
    /// The first name of its path under `src/`.
    module: String,
    path: PathBuf,
    /// Without comments, and with each run of white space as one space.
    code: String,
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn sources(layer: &str) -> Vec<Source> {
    let src = root().join(layer).join("src");
    let (mut folders, mut found) = (vec![src.clone()], Vec::new());
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if !path.ends_with("lib.rs") && !path.ends_with("tests.rs") {
                let first = path.strip_prefix(&src).unwrap().iter().next().unwrap().to_str().unwrap();
                let text = std::fs::read_to_string(&path).unwrap();
                let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
                let code = lines.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ");
                found.push(Source { module: first.trim_end_matches(".rs").to_owned(), path, code });
            }
        }
    }
    assert!(found.len() > 10, "{layer} has moved");
    found
}

/// The name that follows each occurrence of `lead`.
fn names_after<'c>(code: &'c str, lead: &'c str) -> impl Iterator<Item = &'c str> {
    code.split(lead).skip(1).filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next())
}

/// The modules that a file names through `crate::`, also in braces.
fn imports(code: &str) -> BTreeSet<&str> {
    let groups = code.split("crate::{").skip(1).filter_map(|rest| rest.split_once("};"));
    let grouped = groups.flat_map(|(names, _)| names.split([',', ':', '{', '}']).map(str::trim));
    names_after(code, "crate::").chain(grouped).collect()
}

/// The modules that are left once every module that needs no other has been taken away, again and again.
fn tangled(mut needs: BTreeMap<&str, BTreeSet<&str>>) -> Vec<String> {
    loop {
        let left: BTreeSet<&str> = needs.keys().copied().collect();
        needs.retain(|module, needed| needed.iter().any(|other| other != module && left.contains(other)));
        if needs.len() == left.len() {
            let within = |needed: &BTreeSet<&str>| Vec::from_iter(needed.intersection(&left).copied()).join(", ");
            return needs.iter().map(|(module, needed)| format!("{module} uses {}", within(needed))).collect();
        }
    }
}

/// Each table, and whether it has a column that names a tenant.
fn tables() -> BTreeMap<String, bool> {
    let files = std::fs::read_dir(root().join("store/migrations")).unwrap();
    let schema: String = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let table = |definition: &str| {
        let (name, columns) = definition.split_once(" (").unwrap();
        (name.to_owned(), columns.split_once("\n);").unwrap().0.contains("tenant_id TEXT"))
    };
    schema.split("CREATE TABLE ").skip(1).map(table).collect()
}

#[test]
fn no_modules_of_a_layer_import_each_other() {
    for layer in ["web", "flows", "store"] {
        let (sources, mut needs) = (sources(layer), BTreeMap::<_, BTreeSet<_>>::new());
        for source in &sources {
            needs.entry(source.module.as_str()).or_default().extend(imports(&source.code));
        }
        assert_eq!(tangled(needs), [""; 0], "in {layer}");
    }
}

#[test]
fn a_cycle_is_found_however_its_imports_are_written() {
    let files = [("a", "use crate::b::Thing;"), ("b", "use crate::{c, d};"), ("c", "crate::a::run()"), ("d", "")];
    let needs = files.into_iter().map(|(module, code)| (module, imports(code))).collect();
    assert_eq!(tangled(needs), ["a uses b", "b uses c", "c uses a"]);
}

#[test]
fn a_layer_depends_only_on_those_below_it_and_only_web_on_http() {
    for (position, layer) in LAYERS.into_iter().enumerate() {
        let manifest = std::fs::read_to_string(root().join(layer).join("Cargo.toml")).unwrap();
        let mut banned: Vec<_> = LAYERS[..position].iter().map(|above| format!("gatepass-{above}")).collect();
        if layer != "web" {
            banned.extend(["axum", "hyper", "http", "cookie"].map(str::to_owned));
        }
        if matches!(layer, "web" | "flows") {
            banned.push("sqlx".to_owned());
        }
        for name in manifest.lines().filter_map(|line| line.split(['.', ' ']).next()) {
            assert!(!banned.iter().any(|banned| banned == name), "{layer} depends on {name}");
        }
    }
}

#[test]
fn each_table_is_written_by_one_module() {
    let sources = sources("store");
    for table in tables().keys() {
        let writes = |source: &&Source| {
            let leads = ["INSERT INTO ", "UPDATE ", "DELETE FROM "];
            leads.into_iter().flat_map(|lead| names_after(&source.code, lead)).any(|name| name == table)
        };
        let writers: BTreeSet<_> = sources.iter().filter(writes).map(|source| &source.module).collect();
        assert_eq!(writers.len(), 1, "{table} is written by {writers:?}");
    }
}

#[test]
fn every_query_names_its_columns() {
    // One copies whole tables, and the other wraps a query that has named them.
    let exempt = |source: &Source| source.module == "backup" || source.path.ends_with("db/words.rs");
    for Source { path, code, .. } in sources("store").iter().filter(|source| !exempt(source)) {
        for star in ["SELECT *", "RETURNING *", ".* FROM", ".*, "] {
            assert!(!code.contains(star), "{} has {star}", path.display());
        }
        for (rest, table) in code.split("INSERT INTO ").skip(1).zip(names_after(code, "INSERT INTO ")) {
            assert!(rest[table.len()..].starts_with(" ("), "{} inserts into {table} by position", path.display());
        }
    }
}

#[test]
fn a_query_on_tenant_data_is_scoped_or_says_why_not() {
    let tables = tables();
    for Source { path, code, .. } in sources("store") {
        for text in code.split("global!(").skip(1).filter_map(|rest| rest.trim_start().strip_prefix('"')) {
            let words = text.split('"').next().unwrap().split([' ', '(', ')', ',']);
            let of_tenants: Vec<_> = words.filter(|word| tables.get(*word) == Some(&true)).collect();
            assert!(of_tenants.is_empty(), "{} uses global! on {of_tenants:?}", path.display());
        }
        let built_by_hand = code.contains("Query::new(") || code.contains("Query::<");
        assert!(!built_by_hand || path.parent().unwrap().ends_with("db"), "{} avoids the macros", path.display());
    }
}
