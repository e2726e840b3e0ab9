//! Keeps the URLs that tenants supply from reaching the operator's own network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::LazyLock;

use gatepass_settings::TrustedProxies;
use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

const MAX_URL_BYTES: usize = 2000;
const PRIVATE: &str = "leads to a private address, which the operator has not allowed";

/// IANA's special-purpose ranges, multicast, and the IPv6 ranges that tunnel to IPv4.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24
     192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3
     ::/3 2001::/23 2001:db8::/32 2002::/16 3fff::/20 4000::/2 8000::/1"
        .split_whitespace()
        .filter_map(|range| range.parse().ok())
        .collect()
});

/// Holds the private ranges that are allowed all the same.
#[derive(Clone)]
pub(super) struct Guard(pub(super) TrustedProxies);

impl Guard {
    /// What can be told of a URL without resolving it.
    pub(super) fn check(&self, text: &str) -> Result<Url, &'static str> {
        let url = self.parse(text)?;
        let local = url.domain().is_some_and(|name| name.trim_end_matches('.').rsplit('.').next() == Some("localhost"));
        let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        if local && !loopback.into_iter().any(|address| self.allows(address)) { Err(PRIVATE) } else { Ok(url) }
    }

    /// Leaves every name to the resolver.
    pub(super) fn parse(&self, text: &str) -> Result<Url, &'static str> {
        let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or("must start with https:// or http://")?;
        if url.as_str().len() > MAX_URL_BYTES {
            return Err("is longer than 2000 characters");
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err("must not hold a user name or a password");
        }
        let address = match url.host() {
            Some(Host::Ipv4(address)) => address.into(),
            Some(Host::Ipv6(address)) => address.into(),
            _ => return Ok(url),
        };
        if self.allows(address) { Ok(url) } else { Err(PRIVATE) }
    }

    fn allows(&self, address: IpAddr) -> bool {
        let address = match address.to_canonical() {
            // NAT64 (RFC 6052) reaches the IPv4 address in the last four bytes.
            IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
                Ipv4Addr::from_bits(v6.to_bits() as u32).into()
            }
            other => other,
        };
        self.0.contains(address) || !NOT_PUBLIC.iter().any(|range| range.contains(&address))
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let allowed: Vec<SocketAddr> = found.filter(|address| guard.allows(address.ip())).collect();
            if allowed.is_empty() {
                return Err(format!("the host name {PRIVATE}").into());
            }
            Ok(Box::new(allowed.into_iter()) as Addrs)
        })
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}
