//! Which peers may say who the real caller is.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use serde::Deserialize;

/// Addresses and ranges whose forwarding headers are believed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct TrustedProxies(Vec<IpNet>);

impl TrustedProxies {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|range| range.contains(&address.to_canonical()))
    }

    /// The caller's address: from the right of `X-Forwarded-For`, the first hop that is not a trusted proxy.
    pub fn caller<'a>(&self, peer: IpAddr, forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>) -> IpAddr {
        let mut caller = peer.to_canonical();
        for hop in forwarded_for.rev().flat_map(|value| value.rsplit(|byte| *byte == b',')) {
            match parse_hop(hop) {
                Some(hop) if self.contains(caller) => caller = hop.to_canonical(),
                _ => break,
            }
        }
        caller
    }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| hop.parse::<SocketAddr>().ok().map(|address| address.ip()))
}

impl TryFrom<Vec<String>> for TrustedProxies {
    type Error = String;

    fn try_from(ranges: Vec<String>) -> Result<Self, String> {
        let parse = |text: &String| {
            let range = text.trim().parse::<IpNet>().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
            range.map_err(|_| format!("{text:?} is not an address or a range such as 10.0.0.0/8"))
        };
        ranges.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }
}
