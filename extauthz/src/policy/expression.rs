//! A CEL expression over a token's claims.

use std::sync::{Arc, LazyLock};

use anyhow::{anyhow, ensure};
use cel::{Context, Env, Program, Value};

static ENV: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));

pub(crate) struct Expression {
    source: String,
    program: Program,
}

impl Expression {
    pub(crate) fn compile(source: &str) -> anyhow::Result<Self> {
        ensure!(source.len() <= 4096, "the expression is longer than 4096 bytes");
        let program = ENV.compile(source).map_err(|errors| anyhow!("{errors}"))?;
        Ok(Self { source: source.to_owned(), program })
    }

    /// `None` for an error, and for a value that is no boolean.
    pub(crate) fn holds(&self, claims: &[u8]) -> Option<bool> {
        let mut context = Context::with_env(ENV.clone());
        context.add_variable("claims", serde_json::from_slice::<serde_json::Value>(claims).ok()?).ok()?;
        match self.program.execute(&context) {
            Ok(Value::Bool(holds)) => Some(holds),
            _ => None,
        }
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}
