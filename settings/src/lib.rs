//! Settings files with environment overrides and secret files, and the log and the few file operations that every part shares.

mod files;
mod listeners;
mod log;
mod proxies;
mod reader;
mod tree;
mod values;

use std::path::{Path, PathBuf};

pub use files::{decode_text, read_text, write_private, write_public};
pub use listeners::clashing_listeners;
pub use log::{LogFormat, start_log};
pub use proxies::TrustedProxies;
use serde::de::DeserializeOwned;
pub use values::{ByteSize, Period};

/// A mistake in the settings, with the file and line or the variable that holds it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// A settings file, and the `GATEPASS_*` variables that override it.
#[derive(Clone, Debug)]
pub struct Source {
    path: Option<PathBuf>,
    text: String,
    environment: Vec<(String, String)>,
    unread_files: &'static [&'static str],
}

impl Source {
    /// Reads the file, if there is one, and this process's environment.
    pub fn open(path: Option<&Path>) -> Result<Self, Error> {
        let read = |path| read_text(path).map_err(|error| Error(format!("cannot read {}: {error}", path.display())));
        let environment =
            std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
        let text = path.map(read).transpose()?.unwrap_or_default();
        Ok(Self { path: path.map(Path::to_owned), ..Self::from_text(&text) }.with_environment(environment))
    }

    /// Settings from TOML text alone. Relative paths start at the working directory.
    pub fn from_text(text: &str) -> Self {
        Self { path: None, text: text.to_owned(), environment: Vec::new(), unread_files: &[] }
    }

    /// Replaces the variables. An empty one counts as unset.
    pub fn with_environment(mut self, variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let ours = |(name, value): &(String, String)| {
            (name.starts_with("GATEPASS_") || name.starts_with("JWT_")) && !value.is_empty()
        };
        self.environment = variables.into_iter().filter(ours).collect();
        self
    }

    /// Takes the files of these `*_file` keys as empty, so that they need not exist.
    pub fn with_unread_files(self, keys: &'static [&'static str]) -> Self {
        Self { unread_files: keys, ..self }
    }

    /// A `GATEPASS_*` or `JWT_*` variable.
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.environment.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        reader::read(self, tree::parse(self)?)
    }

    /// The names of the file's top-level keys and tables.
    pub fn top_level_keys(&self) -> Result<Vec<String>, Error> {
        Ok(tree::parse(self)?.keys())
    }

    /// Makes a path from the settings relative to the file's folder.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.path.as_deref().and_then(Path::parent).map_or_else(|| path.to_owned(), |folder| folder.join(path))
    }

    /// The file's text, as it was read.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// How messages refer to the file.
    pub fn name(&self) -> String {
        self.path.as_ref().map_or_else(|| "settings".to_owned(), |path| path.display().to_string())
    }
}
