//! Each layer of the crate uses only those below it.

use std::fs;
use std::path::{Path, PathBuf};

const LAYERS: [&str; 9] = ["model", "policy", "settings", "trust", "engine", "cases", "sync", "gateway", "serve"];

#[test]
fn a_layer_uses_only_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for file in sources(&root) {
        let name = file.strip_prefix(&root).unwrap().to_str().unwrap();
        if name != "lib.rs" {
            assert_eq!(wrong_imports(name, &fs::read_to_string(&file).unwrap()), [""; 0], "in {name}");
        }
    }
}

#[test]
fn a_wrong_import_is_found_however_it_is_written() {
    let cases = [
        ("policy/route.rs", "use crate::engine::Caller;", "engine"),
        ("trust/mod.rs", "fn new(engine: &crate::Engine) {}", "Engine"),
        ("trust/mod.rs", "use crate::{model::Reason, sync};", "{"),
        ("trust/mod.rs", "use super::sync;", "super::"),
        ("engine/verify/jwt.rs", "use super::super::super::sync;", "super::super::super::"),
        ("helpers/mod.rs", "", "helpers"),
    ];
    for (file, text, wrong) in cases {
        assert_eq!(wrong_imports(file, text), [wrong]);
    }
    assert!(wrong_imports("engine/cache.rs", "use crate::trust::Trust;\nuse super::Need;").is_empty());
}

/// What the file takes from a layer above its own, or from the crate's root, which would hide the layer.
fn wrong_imports(file: &str, text: &str) -> Vec<String> {
    let folder = file.split('/').next().unwrap();
    let Some(own) = LAYERS.iter().position(|layer| *layer == folder) else { return vec![folder.to_owned()] };
    if own == LAYERS.len() - 1 {
        return Vec::new();
    }
    let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let first_name = |path: &str| {
        let end = path.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(path.len());
        path[..end.max(1)].to_owned()
    };
    let named = code.split("crate::").skip(1).map(first_name);
    let mut wrong: Vec<_> = named.filter(|name| !LAYERS[..=own].contains(&name.as_str())).collect();

    let depth = file.trim_end_matches("/mod.rs").split('/').count();
    let to_root = "super::".repeat(depth);
    wrong.extend(code.contains(&to_root).then_some(to_root));
    wrong
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}
