//! Whatever names a page of the manual names one that exists.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::support::checkout;

/// Every text file under the folder, but for what is built or installed.
fn text_files(folder: &Path) -> Vec<(PathBuf, String)> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (name, path) = (entry.file_name(), entry.path());
        if [".git", ".gatepass", "target", "dist", "node_modules", "corpus"].iter().any(|skipped| name == *skipped) {
            continue;
        }
        if entry.file_type().unwrap().is_dir() {
            files.extend(text_files(&path));
        } else if let Ok(text) = std::fs::read_to_string(&path) {
            files.push((path, text));
        }
    }
    files
}

fn pages(folder: &Path) -> Vec<(PathBuf, String)> {
    text_files(folder).into_iter().filter(|(path, _)| path.extension().is_some_and(|kind| kind == "md")).collect()
}

/// Without the code blocks, in which `#` starts a comment and no heading.
fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

fn links(page: &str) -> Vec<String> {
    let text = prose(page);
    let targets = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
    targets.filter(|target| !target.contains("://")).map(str::to_owned).collect()
}

fn anchors(page: &Path) -> HashSet<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|letter| letter.is_alphanumeric() || "-_".contains(*letter)).collect()
    };
    let text = prose(&std::fs::read_to_string(page).unwrap());
    text.lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

fn resolves(from: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { from.to_owned() } else { from.with_file_name(file) };
    target.exists() && (anchor.is_empty() || anchors(&target).contains(anchor))
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    let (mut count, mut broken) = (0, Vec::new());
    for (path, text) in pages(&checkout()) {
        for link in links(&text) {
            count += 1;
            if !resolves(&path, &link) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(count > 200 && broken.is_empty(), "of {count} links: {broken:#?}");

    let readme = checkout().join("README.md");
    assert!(resolves(&readme, "#install"));
    assert!(!resolves(&readme, "#no-such-heading") && !resolves(&readme, "no-such-file"));
}

#[test]
fn the_readme_lists_every_page() {
    let readme = std::fs::read_to_string(checkout().join("README.md")).unwrap();
    let listed: HashSet<_> = links(&readme).iter().map(|link| checkout().join(link)).collect();
    let all = pages(&checkout().join("docs")).into_iter().map(|(path, _)| path);
    let missing: Vec<_> = all.filter(|path| !listed.contains(path)).collect();
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn every_page_that_a_comment_or_a_script_names_exists() {
    let is_in_path = |letter: char| letter.is_ascii_alphanumeric() || "/-_.".contains(letter);
    let mut missing = Vec::new();
    for (path, text) in text_files(&checkout()) {
        for rest in text.split("docs/").skip(1) {
            let name = rest.split(|letter| !is_in_path(letter)).next().unwrap().trim_end_matches('.');
            if name.ends_with(".md") && !checkout().join("docs").join(name).exists() {
                missing.push(format!("{}: {name}", path.display()));
            }
        }
    }
    assert!(missing.is_empty(), "{missing:#?}");
}
