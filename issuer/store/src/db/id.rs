/// The ID of one kind of record, so that it cannot be given where another kind's is wanted.
macro_rules! id {
    ($(#[$doc:meta])* $name:ident $(, $prefix:literal)?) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        pub struct $name(String);

        impl $name {
            $(pub fn generate() -> Self {
                Self(gatepass_platform::secrets::new_id($prefix))
            })?

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        /// Any text can be looked for. What is not an ID is not found.
        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.to_owned())
            }
        }

        impl std::str::FromStr for $name {
            type Err = std::convert::Infallible;

            fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
                Ok(text.into())
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl $crate::db::Bind for $name {
            fn value(&self) -> $crate::db::Value {
                $crate::db::Bind::value(&self.0)
            }
        }
    };
}
pub(crate) use id;
