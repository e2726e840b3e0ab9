//! What a query's arguments can be.

use gatepass_platform::contact::{Email, Mobile, Username};
use gatepass_platform::grants::GrantType;
use gatepass_tokens::{ClientId, DeviceId, DeviceType, SessionId, TenantId, Timestamp, UserId};
use serde::Serialize;

/// A null has a type too, because PostgreSQL wants one.
#[derive(Clone)]
pub(crate) enum Value {
    Text(Option<String>),
    Integer(Option<i64>),
    Boolean(Option<bool>),
}

pub(crate) trait Bind {
    const NULL: Value = Value::Text(None);

    fn value(&self) -> Value;
}

/// Stores a list or an object as JSON text.
pub(crate) struct Json<'a, T>(pub(crate) &'a T);

/// A name as it stands in a stored JSON list. No role, scope, domain or ID has a character that JSON escapes.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{name}\"")
}

impl<T: Serialize> Bind for Json<'_, T> {
    fn value(&self) -> Value {
        Value::Text(serde_json::to_string(self.0).ok())
    }
}

impl<T: Bind + ?Sized> Bind for &T {
    const NULL: Value = T::NULL;

    fn value(&self) -> Value {
        T::value(self)
    }
}

impl<T: Bind> Bind for Option<T> {
    const NULL: Value = T::NULL;

    fn value(&self) -> Value {
        self.as_ref().map_or(T::NULL, T::value)
    }
}

macro_rules! bind {
    ($variant:ident: $($type:ty),* => $convert:expr) => {$(
        impl Bind for $type {
            const NULL: Value = Value::$variant(None);

            fn value(&self) -> Value {
                let convert: fn(&Self) -> _ = $convert;
                Value::$variant(Some(convert(self)))
            }
        }
    )*};
}

bind!(Text: str, String, TenantId, UserId, ClientId, DeviceId, SessionId, DeviceType => ToString::to_string);
bind!(Text: Email, Mobile, Username => ToString::to_string);
bind!(Text: GrantType => |grant| grant.as_str().to_owned());
bind!(Integer: i64 => |integer| *integer);
bind!(Integer: u32 => |integer| i64::from(*integer));
bind!(Integer: Timestamp => |time| time.millis());
bind!(Boolean: bool => |boolean| *boolean);

/// The platform's `text_enum!`, for an enum that is stored.
macro_rules! text_enum {
    ($(#[$meta:meta])* $name:ident { $($variants:tt)* }) => {
        gatepass_platform::text_enum!($(#[$meta])* pub $name { $($variants)* });

        impl $crate::db::Bind for $name {
            fn value(&self) -> $crate::db::Value {
                $crate::db::Bind::value(self.as_str())
            }
        }
    };
}
pub(crate) use text_enum;
