//! The files of the console, built into the binary. A browser test fails if one in `console/` is missing here.

pub(super) const SHELL: &str = include_str!("../../console/index.html");

macro_rules! embedded {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("../../console/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = embedded![
    "api.js",
    "dom.js",
    "format.js",
    "logo.svg",
    "main.js",
    "pages/access/collection.js",
    "pages/access/group.js",
    "pages/access/outside.js",
    "pages/access/rights.js",
    "pages/access/tabs.js",
    "pages/account.js",
    "pages/audit.js",
    "pages/clients/actions.js",
    "pages/clients/detail.js",
    "pages/clients/keys.js",
    "pages/clients/list.js",
    "pages/devices/actions.js",
    "pages/devices/detail.js",
    "pages/devices/list.js",
    "pages/devices/pairing.js",
    "pages/overview.js",
    "pages/platform/keys.js",
    "pages/platform/tabs.js",
    "pages/settings.js",
    "pages/users/attributes.js",
    "pages/users/detail.js",
    "pages/users/list.js",
    "pages/webhooks/detail.js",
    "pages/webhooks/list.js",
    "route.js",
    "session.js",
    "styles/base.css",
    "styles/chart.css",
    "styles/data.css",
    "styles/forms.css",
    "styles/layout.css",
    "ui/chart.js",
    "ui/choices.js",
    "ui/dialog.js",
    "ui/feedback.js",
    "ui/fields.js",
    "ui/form.js",
    "ui/icons.js",
    "ui/list.js",
    "ui/names.js",
    "ui/page.js",
    "ui/parts.js",
    "ui/shell.js",
];

pub(super) fn find(name: &str) -> Option<&'static str> {
    FILES.iter().find(|(known, _)| *known == name).map(|(_, content)| *content)
}
