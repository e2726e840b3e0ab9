//! What messages say, in English, Spanish and Arabic. Nothing that a caller typed goes into one.

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Language {
    #[default]
    English,
    Spanish,
    Arabic,
}

pub enum Letter<'a> {
    Code(&'a str),
    Verify(&'a str),
    Reset(&'a str),
    Invitation(&'a str),
    AlreadyRegistered,
}

pub struct Written {
    pub subject: String,
    pub text: String,
}

impl Language {
    pub const ALL: [Self; 3] = [Self::English, Self::Spanish, Self::Arabic];

    /// Of those that there are, the first with the highest weight (RFC 9110 §12.5.4).
    pub fn accepted(accept_language: &str) -> Option<Self> {
        let ranges = accept_language.rsplit(',').filter_map(|range| {
            let (tag, weight) = range.split_once(';').unwrap_or((range, "q=1"));
            let weight: f32 = weight.trim().split_once('=')?.1.trim().parse().ok()?;
            Some((Self::named(tag)?, weight)).filter(|_| weight > 0.0)
        });
        ranges.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(language, _)| language)
    }

    pub fn first_of(tags: &str) -> Option<Self> {
        tags.split_whitespace().find_map(Self::named)
    }

    pub fn named(tag: &str) -> Option<Self> {
        let primary = tag.trim().split(['-', '_']).next()?;
        Self::ALL.into_iter().find(|language| language.tag().eq_ignore_ascii_case(primary))
    }

    pub fn pick(self, [english, spanish, arabic]: [&'static str; 3]) -> &'static str {
        match self {
            Self::English => english,
            Self::Spanish => spanish,
            Self::Arabic => arabic,
        }
    }

    pub fn tag(self) -> &'static str {
        self.pick(["en", "es", "ar"])
    }

    pub fn direction(self) -> &'static str {
        self.pick(["ltr", "ltr", "rtl"])
    }
}

impl Letter<'_> {
    pub fn write(&self, language: Language, tenant_name: &str) -> Written {
        let (subject, text, value) = match *self {
            Self::Code(digits) => (
                ["Your {tenant} code", "Tu código de {tenant}", "رمزك في {tenant}"],
                [
                    "{value} is your {tenant} code. It expires in five minutes. Do not share it.",
                    "{value} es tu código de {tenant}. Caduca en cinco minutos. No lo compartas.",
                    "{value} هو رمزك في {tenant}. صالح لخمس دقائق. لا تشاركه مع أحد.",
                ],
                digits,
            ),
            Self::Verify(url) => (
                [
                    "Verify your email for {tenant}",
                    "Verifica tu correo para {tenant}",
                    "أكّد بريدك الإلكتروني في {tenant}",
                ],
                [
                    "Open this link within 24 hours to verify your email for {tenant}:\n\n{value}\n\n\
                     If you did not sign up, do not open it.\n",
                    "Abre este enlace en un plazo de 24 horas para verificar tu correo en {tenant}:\n\n{value}\n\n\
                     Si no te has registrado, no lo abras.\n",
                    "افتح هذا الرابط خلال 24 ساعة لتأكيد بريدك الإلكتروني في {tenant}:\n\n{value}\n\n\
                     إن لم تكن أنت من سجّل، فلا تفتحه.\n",
                ],
                url,
            ),
            Self::Reset(url) => (
                [
                    "Reset your {tenant} password",
                    "Restablece tu contraseña de {tenant}",
                    "إعادة تعيين كلمة المرور في {tenant}",
                ],
                [
                    "Open this link within an hour to set a new password for {tenant}:\n\n{value}\n\n\
                     If you did not ask for it, your password stays as it is.\n",
                    "Abre este enlace en un plazo de una hora para crear una contraseña nueva en {tenant}:\n\n{value}\n\n\
                     Si no lo has pedido, tu contraseña no cambia.\n",
                    "افتح هذا الرابط خلال ساعة لتعيين كلمة مرور جديدة في {tenant}:\n\n{value}\n\n\
                     إن لم تطلب ذلك، فستبقى كلمة مرورك كما هي.\n",
                ],
                url,
            ),
            Self::Invitation(url) => (
                ["You are invited to {tenant}", "Te han invitado a {tenant}", "لديك دعوة إلى {tenant}"],
                [
                    "You are invited to {tenant}. Open this link within seven days to choose your password:\n\n{value}\n\n\
                     If you did not expect this, you need do nothing.\n",
                    "Te han invitado a {tenant}. Abre este enlace en un plazo de siete días para elegir tu contraseña:\n\n\
                     {value}\n\nSi no lo esperabas, no tienes que hacer nada.\n",
                    "لديك دعوة إلى {tenant}. افتح هذا الرابط خلال سبعة أيام لاختيار كلمة المرور:\n\n{value}\n\n\
                     إن لم تكن تتوقع هذه الرسالة، فلا حاجة إلى أي إجراء.\n",
                ],
                url,
            ),
            Self::AlreadyRegistered => (
                [
                    "You already have a {tenant} account",
                    "Ya tienes una cuenta de {tenant}",
                    "لديك حساب في {tenant} بالفعل",
                ],
                [
                    "Someone tried to sign up for {tenant} with this email, which has an account already. \
                     If that was you, sign in or reset your password. Nothing has changed.\n",
                    "Alguien ha intentado registrarse en {tenant} con este correo, que ya tiene una cuenta. \
                     Si has sido tú, inicia sesión o restablece tu contraseña. No ha cambiado nada.\n",
                    "حاول أحدهم التسجيل في {tenant} بهذا البريد، وله حساب بالفعل. \
                     إن كنت أنت، فسجّل الدخول أو أعد تعيين كلمة المرور. لم يتغيّر شيء.\n",
                ],
                "",
            ),
        };
        // The tenant's name goes in last, so that nothing in it is read as a placeholder.
        let fill = |choices| language.pick(choices).replace("{value}", value).replace("{tenant}", tenant_name);
        Written { subject: fill(subject), text: fill(text) }
    }
}
