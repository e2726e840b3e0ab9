/// An enum whose variants have one spelling in JSON, in SQL and in messages.
#[macro_export]
macro_rules! text_enum {
    // utoipa does not see a `rename` that comes as a `literal` fragment.
    ($(#[$meta:meta])* $visibility:vis $name:ident { $($(#[$doc:meta])* $variant:ident = $text:tt,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        $(#[$meta])*
        $visibility enum $name {
            $($(#[$doc])* #[serde(rename = $text)] $variant,)*
        }

        #[allow(dead_code, reason = "some of these enums are only ever serialized")]
        impl $name {
            $visibility const ALL: [Self; [$($text),*].len()] = [$(Self::$variant),*];

            $visibility fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}
