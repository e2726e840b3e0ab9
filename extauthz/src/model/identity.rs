//! Who a caller is, in the terms of the identity headers.

use std::borrow::Cow;
use std::fmt::Write as _;

use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::Inline;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CallerKind {
    User,
    Client,
    Device,
}

impl CallerKind {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Client => "client",
            Self::Device => "device",
        }
    }
}

/// The identity headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Tenant,
    User,
    Client,
    Scopes,
    Roles,
    Device,
    DeviceType,
    Workspace,
    WorkspaceRole,
    Agency,
    AgencyRole,
}

impl Field {
    pub(crate) const ALL: [Self; 11] = [
        Self::Tenant,
        Self::User,
        Self::Client,
        Self::Scopes,
        Self::Roles,
        Self::Device,
        Self::DeviceType,
        Self::Workspace,
        Self::WorkspaceRole,
        Self::Agency,
        Self::AgencyRole,
    ];

    pub(crate) fn header(self) -> &'static str {
        match self {
            Self::Tenant => "x-tenant-id",
            Self::User => "x-user-id",
            Self::Client => "x-client-id",
            Self::Scopes => "x-scopes",
            Self::Roles => "x-roles",
            Self::Device => "x-device-id",
            Self::DeviceType => "x-device-type",
            Self::Workspace => "x-workspace-id",
            Self::WorkspaceRole => "x-workspace-role",
            Self::Agency => "x-agency-id",
            Self::AgencyRole => "x-agency-role",
        }
    }

    /// Its name in a log line, in Envoy's metadata and in an expression.
    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::Tenant => "tenant_id",
            Self::User => "user_id",
            Self::Client => "client_id",
            Self::Scopes => "scopes",
            Self::Roles => "roles",
            Self::Device => "device_id",
            Self::DeviceType => "device_type",
            Self::Workspace => "workspace_id",
            Self::WorkspaceRole => "workspace_role",
            Self::Agency => "agency_id",
            Self::AgencyRole => "agency_role",
        }
    }

    /// What stands between the items, if it is a list.
    pub(crate) fn separator(self) -> Option<u8> {
        match self {
            Self::Scopes => Some(b' '),
            Self::Roles => Some(b','),
            _ => None,
        }
    }

    /// Whether the value means something only in the caller's own tenant.
    pub(crate) fn is_tenant_scoped(self) -> bool {
        !matches!(self, Self::Tenant | Self::User | Self::Client | Self::Device | Self::DeviceType)
    }
}

/// The values of the identity headers, ready to send, as ASCII. Those of a usual caller lie in the credential itself.
pub(crate) struct Identity {
    text: Inline<102>,
    ends: [u32; Field::ALL.len()],
}

impl Identity {
    /// `write` appends one field's value, or nothing if the field is absent.
    pub(crate) fn build<E>(mut write: impl FnMut(Field, &mut String) -> Result<(), E>) -> Result<Self, E> {
        let (mut text, mut ends) = (String::with_capacity(160), [0; Field::ALL.len()]);
        for field in Field::ALL {
            write(field, &mut text)?;
            ends[field as usize] = text.len() as u32;
        }
        Ok(Self { text: Inline::new(text.as_bytes()), ends })
    }

    pub(crate) fn get(&self, field: Field) -> Option<&str> {
        std::str::from_utf8(self.bytes(field)?).ok()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.text.heap_bytes()
    }

    pub(crate) fn bytes(&self, field: Field) -> Option<&[u8]> {
        let start = (field as usize).checked_sub(1).map_or(0, |before| self.ends[before]);
        self.text.get(start as usize..self.ends[field as usize] as usize).filter(|value| !value.is_empty())
    }
}

/// Appends a claim's text in a form that any header can carry and that no other text shares.
///
/// `%`, `separator`, a space at either end and all that is not printable ASCII are percent-encoded.
pub(crate) fn encode_item(text: &str, separator: u8, out: &mut String) {
    let plain = |byte: u8| byte.is_ascii_graphic() && byte != b'%' && byte != separator;
    if text.bytes().all(plain) {
        return out.push_str(text);
    }
    for (at, byte) in text.bytes().enumerate() {
        let inner_space = byte == b' ' && separator != b' ' && at != 0 && at != text.len() - 1;
        if plain(byte) || inner_space {
            out.push(char::from(byte));
        } else {
            let _ = write!(out, "%{byte:02X}");
        }
    }
}

/// The text that [`encode_item`] was given.
#[inline]
pub(crate) fn decode_item(item: &str) -> Cow<'_, str> {
    if item.contains('%') { percent_decode_str(item).decode_utf8_lossy() } else { item.into() }
}
