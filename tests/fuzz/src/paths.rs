use std::sync::LazyLock;

use gatepass_extauthz::Engine;
use percent_encoding::percent_decode;

use crate::rig::{self, BEARER};

/// Open and guarded routes, nested in each other. [`needs`] says the same without the engine.
static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    rig::engine(
        "routes = [
            {path = '/{*rest}', public = true},
            {path = '/admin/{*rest}', roles = ['admin']},
            {path = '/admin/help/{*rest}', public = true},
            {path = '/public/{*rest}', public = true},
            {path = '/public/keys', roles = ['admin']},
            {path = '/orders', roles = ['admin']},
            {path = '/orders/{*rest}', public = true},
            {path = '/orders/{id}/refund', roles = ['admin']},
            {path = '/public/{id}/files', public = true, allow_encoded_slashes = true},
            {path = '/t/{tenant}/{*rest}'},
        ]",
    )
});

#[derive(Debug, PartialEq, PartialOrd)]
enum Need {
    Nothing,
    UserOfWallet,
    More,
}

/// Tries the input as a request's target. If it passes, no service may read it as one that should not have.
pub fn paths(input: &[u8]) -> bool {
    let Ok(headers) = rig::decide(&ENGINE, &rig::get(input, Some(BEARER.as_bytes()))) else { return false };
    let checked = if headers.is_empty() { Need::Nothing } else { Need::UserOfWallet };
    for liberties in 0..=u8::MAX {
        let segments = reading(input, liberties);
        assert!(needs(&segments) <= checked, "it may mean /{}", segments.join(&b'/').escape_ascii());
    }
    true
}

fn needs(segments: &[Vec<u8>]) -> Need {
    match segments.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
        [b"admin", b"help", ..] | [b"t"] | [b"t", b"", ..] => Need::Nothing,
        [b"orders", id, b"refund"] if !id.is_empty() => Need::More,
        [b"t", b"wallet", ..] => Need::UserOfWallet,
        [b"admin" | b"t", ..] | [b"public", b"keys"] | [b"orders"] => Need::More,
        _ => Need::Nothing,
    }
}

/// The segments that a service sees if it takes the liberties whose bits are set.
fn reading(target: &[u8], liberties: u8) -> Vec<Vec<u8>> {
    let [decodes, decodes_again, folds, drops_parameters, trims, resolves, merges, drops_final_slash] =
        std::array::from_fn(|bit| liberties >> bit & 1 == 1);
    let mut path = before(target, b"?#").to_vec();
    for _ in 0..u8::from(decodes) + u8::from(decodes_again) {
        path = percent_decode(&path).collect();
    }
    if folds {
        path.make_ascii_lowercase();
    }
    let mut parts = path.split(|byte| *byte == b'/' || (folds && *byte == b'\\')).skip(1).peekable();
    let mut segments = Vec::new();
    while let Some(part) = parts.next() {
        let part = if drops_parameters { before(part, b";") } else { part };
        match if trims { part.trim_ascii() } else { part } {
            b"." if resolves => {}
            b".." if resolves => drop(segments.pop()),
            b"" if (merges && parts.peek().is_some()) || (drops_final_slash && parts.peek().is_none()) => {}
            segment => segments.push(segment.to_vec()),
        }
    }
    segments
}

fn before<'a>(text: &'a [u8], ends: &[u8]) -> &'a [u8] {
    text.split(|byte| ends.contains(byte)).next().unwrap()
}
