//! Where a request comes from, and the ranges that a partner's token is held to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use gatepass_tokens::{Payload, TokenError};
use ipnet::{IpNet, Ipv4Net};

use crate::model::{Reason, Refusal, Request, Trace};
use crate::settings::Rules;

/// Gives [`Request::address`]. A front end for which that has a cost is asked only when it matters.
pub(crate) type FindPeer<'a> = &'a dyn Fn() -> Option<IpAddr>;

/// The farthest address that can be believed.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) address: IpAddr,
    /// False if it is only that of a proxy on the way.
    pub(super) is_caller: bool,
}

impl Origin {
    pub(crate) fn of(request: &Request<'_>, peer: IpAddr, rules: &Rules) -> Self {
        let peer = peer.to_canonical();
        let proxies =
            if request.forward_auth { &rules.forward_auth.trusted_proxies } else { &rules.envoy_trusted_proxies };
        if !proxies.contains(peer) {
            // Only proxies call forward-auth, so an unlisted one hides the caller.
            return Self { address: peer, is_caller: !request.forward_auth };
        }
        let mut hops = request.forwarded_for.unwrap_or_default();
        let mut may_end_with_peer = !request.forward_auth;
        // For these two peers, Envoy appends its machine's address in place of the peer's.
        if !request.forward_auth && (peer == Ipv4Addr::LOCALHOST || peer == Ipv6Addr::LOCALHOST) {
            let Some(forwarded) = without_envoys_hop(hops, rules) else {
                return Self { address: peer, is_caller: false };
            };
            (hops, may_end_with_peer) = (forwarded, false);
        }
        let address = proxies.caller(peer, std::iter::once(hops));
        // A proxy's address is the caller's only if the header says that the request began there. Envoy adds its
        // peer to the header by itself, so there that says nothing.
        let first_hop = || hops.split(|byte| *byte == b',').next().and_then(parse_hop);
        let began_there = || !(may_end_with_peer && address == peer) && first_hop() == Some(address);
        Self { address, is_caller: !proxies.contains(address) || began_there() }
    }
}

/// What a proxy on loopback wrote in `X-Forwarded-For`, or `None` if that cannot be told.
///
/// A last hop that is not known to be Envoy's is either the caller, where Envoy is set to append nothing, or an Envoy
/// on another machine than ours. With a hop before it, either reading could admit a stranger.
fn without_envoys_hop<'h>(hops: &'h [u8], rules: &Rules) -> Option<&'h [u8]> {
    let mut from_the_right = hops.rsplitn(2, |byte| *byte == b',');
    let last = from_the_right.next().and_then(parse_hop);
    let earlier = from_the_right.next();
    let is_envoy = |hop| rules.machine_addresses.contains(&hop) || rules.envoy_trusted_proxies.contains(hop);
    if last.is_some_and(is_envoy) { Some(earlier.unwrap_or_default()) } else { earlier.is_none().then_some(hops) }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let address: IpAddr = std::str::from_utf8(hop).ok()?.trim().parse().ok()?;
    Some(address.to_canonical())
}

/// A token's `allowed_addresses`. An empty list allows none.
pub(super) struct Ranges(Box<[IpNet]>);

impl Ranges {
    pub(super) fn read(json: &str) -> Result<Self, TokenError> {
        let parse = |text: &str| text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map(canonical);
        let ranges = Payload::list_of(json)?.iter().map(|text| parse(text)).collect::<Result<_, _>>();
        ranges.map(Self).map_err(|_| TokenError::Malformed)
    }

    pub(super) fn check(&self, origin: Option<Origin>, trace: &mut impl Trace) -> Result<(), Refusal> {
        trace.step("address");
        let Some(Origin { address, is_caller: true }) = origin else {
            return Err(Reason::CallerNotAllowed
                .because("the token is held to address ranges, and the caller's address is not known"));
        };
        let range = self.0.iter().find(|range| range.contains(&address));
        let range = range.ok_or(Reason::CallerNotAllowed.because("the token may not be used from this address"))?;
        trace.passed(|| format!("{address} is in {range}"));
        Ok(())
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.0)
    }
}

/// `::ffff:192.0.2.0/120` as `192.0.2.0/24`, since a caller's address is compared in that form.
fn canonical(range: IpNet) -> IpNet {
    let IpNet::V6(v6) = range else { return range };
    let mapped = v6.addr().to_ipv4_mapped().zip(v6.prefix_len().checked_sub(96));
    mapped.and_then(|(address, length)| Ipv4Net::new(address, length).ok()).map_or(range, IpNet::V4)
}
