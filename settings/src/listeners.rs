//! The addresses that one process listens on.

use std::net::SocketAddr;

/// The names of two listeners that cannot both be opened, if there are such.
pub fn clashing_listeners<'a>(listeners: &[(&'a str, Option<SocketAddr>)]) -> Option<(&'a str, &'a str)> {
    let set: Vec<_> = listeners.iter().filter_map(|(name, address)| Some((*name, (*address)?))).collect();
    set.iter().enumerate().find_map(|(position, (name, address))| {
        let (earlier, _) = set.iter().take(position).find(|(_, other)| clash(*address, *other))?;
        Some((*earlier, *name))
    })
}

/// Port 0 is any free one. Whether `[::]` takes IPv4 too depends on the machine.
fn clash(a: SocketAddr, b: SocketAddr) -> bool {
    let covers = a.is_ipv4() == b.is_ipv4() && (a.ip().is_unspecified() || b.ip().is_unspecified());
    a.port() != 0 && a.port() == b.port() && (a.ip() == b.ip() || covers)
}
