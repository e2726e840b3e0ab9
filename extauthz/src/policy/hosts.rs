//! A route's hosts, and the trees of paths that apply to a request's host.

use anyhow::{bail, ensure};
use foldhash::HashMap;

use super::pattern::parameter_name;
use super::tree::Tree;
use crate::model::{Reason, Refusal, bare_host};

const MAX_HOST_BYTES: usize = 253;
/// A pattern's open label is one of the first so many.
const OPEN_LABELS: usize = 4;

/// A name, or a pattern with one open label.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Host {
    /// In lower case, with `*` for the open label.
    key: String,
    /// The open label's place, counting from 0.
    open: Option<usize>,
    pub(super) parameter: Option<String>,
}

#[derive(Default)]
pub(super) struct HostTrees {
    pub(super) any: Tree,
    by_key: HashMap<Box<[u8]>, Tree>,
    /// The places at which some pattern has its open label.
    open: [bool; OPEN_LABELS],
}

/// From the most specific: a name, the patterns by their open label from the left, and any host.
pub(super) type Candidates<'t> = [Option<&'t Tree>; OPEN_LABELS + 2];

impl Host {
    pub(super) fn parse(text: &str) -> anyhow::Result<Self> {
        let text = text.trim();
        let mut labels: Vec<&str> = text.split('.').collect();
        let open = labels.iter().position(|label| *label == "*" || label.starts_with('{'));
        let mut parameter = None;
        if let Some(at) = open {
            ensure!(labels.len() > 1, "{text:?} matches only a host of one label; leave hosts out to take any");
            ensure!(at < OPEN_LABELS, "{text:?}: a pattern's open label must be one of the first {OPEN_LABELS}");
            parameter = parameter_name(labels[at])?.map(str::to_owned);
            ensure!(parameter.is_some() || labels[at] == "*", "{text:?}: {{name}} stands for one whole label");
            labels[at] = "";
        }
        if labels.iter().any(|label| label.contains(['*', '{', '}'])) {
            bail!("{text:?}: a host pattern has one * or {{name}}, which stands for one whole label");
        }
        open.into_iter().for_each(|at| labels[at] = "*");
        let key = labels.join(".").to_ascii_lowercase();
        let is_bare = bare_host(key.as_bytes()) == key.as_bytes() && !key.contains('/');
        ensure!(is_bare && (1..=MAX_HOST_BYTES).contains(&key.len()), "{text:?} is not a bare host name");
        Ok(Self { key, open, parameter })
    }

    /// What stands in the open label, if the authority fits this pattern.
    pub(super) fn capture<'r>(&self, authority: &'r [u8]) -> Option<&'r [u8]> {
        let (before, after) = self.key.split_once('*')?;
        let (start, rest) = bare_host(authority).split_at_checked(before.len())?;
        let (label, end) = rest.split_at_checked(rest.len().checked_sub(after.len())?)?;
        let fits = start.eq_ignore_ascii_case(before.as_bytes()) && end.eq_ignore_ascii_case(after.as_bytes());
        (fits && is_label(label)).then_some(label)
    }
}

impl HostTrees {
    pub(super) fn tree_of(&mut self, host: &Host) -> &mut Tree {
        host.open.into_iter().for_each(|at| self.open[at] = true);
        self.by_key.entry(host.key.as_bytes().into()).or_default()
    }

    pub(super) fn has_hosts(&self) -> bool {
        !self.by_key.is_empty()
    }

    pub(super) fn candidates(&self, authority: &[u8]) -> Result<Candidates<'_>, Refusal> {
        // A service may read such a host as one that has stricter routes than any.
        let malformed = Reason::AmbiguousPath.because("the request's host is not a well-formed name or address");
        let (host, mut buffer) = (bare_host(authority), [0; MAX_HOST_BYTES]);
        let folded = buffer.get_mut(..host.len()).filter(|_| is_well_formed(authority, host)).ok_or(malformed)?;
        folded.copy_from_slice(host);
        folded.make_ascii_lowercase();

        let mut trees = Candidates::default();
        (trees[0], trees[OPEN_LABELS + 1]) = (self.by_key.get(&*folded), Some(&self.any));
        let mut start = 0;
        for (at, label) in folded.split(|byte| *byte == b'.').enumerate().take(OPEN_LABELS) {
            if self.open[at] && is_label(label) {
                let (mut key, after) = ([b'*'; MAX_HOST_BYTES], &folded[start + label.len()..]);
                key[..start].copy_from_slice(&folded[..start]);
                key[start + 1..][..after.len()].copy_from_slice(after);
                trees[at + 1] = self.by_key.get(&key[..start + 1 + after.len()]);
            }
            start += label.len() + 1;
        }
        Ok(trees)
    }
}

/// `host` is the authority without its port and final dot.
fn is_well_formed(authority: &[u8], host: &[u8]) -> bool {
    let after = &authority[host.len()..];
    let port = after.strip_prefix(b".").unwrap_or(after);
    let host_is_plain = match host {
        [] => true,
        [b'[', address @ .., b']'] => address.iter().all(|byte| byte.is_ascii_hexdigit() || b":.".contains(byte)),
        name => name.split(|byte| *byte == b'.').all(is_label),
    };
    host_is_plain && port.iter().skip(1).all(u8::is_ascii_digit)
}

fn is_label(label: &[u8]) -> bool {
    !label.is_empty() && label.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
}
