//! Listening on TCP or on a Unix socket.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use tokio::net::{TcpListener, UnixListener, UnixStream};

use crate::settings::Address;

pub(super) enum Listener {
    Tcp(TcpListener),
    Unix { listener: UnixListener, _file: SocketFile },
}

/// A connection that belongs to no runtime yet.
pub(super) enum Accepted {
    Tcp(std::net::TcpStream),
    Unix(std::os::unix::net::UnixStream),
}

/// Removes the socket's file when dropped, unless a successor has replaced it.
pub(super) struct SocketFile {
    path: PathBuf,
    inode: u64,
}

impl Listener {
    pub(super) async fn bind(address: &Address) -> anyhow::Result<Self> {
        match address {
            Address::Tcp(address) => Ok(Self::Tcp(TcpListener::bind(address).await?)),
            Address::Unix(path) => {
                clear(path).await?;
                let listener = UnixListener::bind(path)?;
                // Envoy often runs as another user. The folder's mode decides who may connect.
                std::fs::set_permissions(path, Permissions::from_mode(0o666))?;
                Ok(Self::Unix { listener, _file: SocketFile { path: path.clone(), inode: path.metadata()?.ino() } })
            }
        }
    }

    pub(super) async fn accept(&self) -> io::Result<Accepted> {
        match self {
            Self::Tcp(listener) => {
                let (stream, _) = listener.accept().await?;
                stream.set_nodelay(true)?;
                stream.into_std().map(Accepted::Tcp)
            }
            Self::Unix { listener, .. } => listener.accept().await?.0.into_std().map(Accepted::Unix),
        }
    }
}

/// Removes the file that a dead process left behind, and nothing else.
async fn clear(path: &Path) -> anyhow::Result<()> {
    let Ok(existing) = path.symlink_metadata() else { return Ok(()) };
    ensure!(existing.file_type().is_socket(), "a file that is not a socket is in the way");
    match UnixStream::connect(path).await {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => Ok(std::fs::remove_file(path)?),
        Err(error) => Err(error.into()),
        Ok(_) => bail!("another process is listening there"),
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if self.path.metadata().is_ok_and(|file| file.ino() == self.inode) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}
