//! What the pages say, in English, Spanish and Arabic.

use askama::Template;
use axum::http::StatusCode;
use gatepass_platform::messages::Language;

use crate::error::{Advice, Error};

pub(super) type Words = [&'static str; 3];

/// Words, and the name that takes the place of their `#`.
pub(super) struct Line {
    words: Words,
    name: String,
}

/// The name is set apart, so that its direction cannot disturb the sentence.
#[derive(Template)]
#[template(ext = "html", source = "{{ before }}{% if !name.is_empty() %}<bdi>{{ name }}</bdi>{% endif %}{{ after }}")]
pub(super) struct Sentence<'a> {
    before: &'static str,
    name: &'a str,
    after: &'static str,
}

impl Line {
    pub(super) fn naming(words: Words, name: impl ToString) -> Self {
        Self { words, name: name.to_string() }
    }

    /// Text that has no translations.
    pub(super) fn verbatim(text: &str) -> Self {
        Self::naming(["#"; 3], text)
    }

    pub(super) fn html(&self, language: &Language) -> Sentence<'_> {
        let words = language.pick(self.words);
        let (before, after) = words.split_once('#').unwrap_or((words, ""));
        Sentence { before, name: &self.name, after }
    }

    pub(super) fn plain(&self, language: &Language) -> String {
        language.pick(self.words).replacen('#', &self.name, 1)
    }
}

impl From<Words> for Line {
    fn from(words: Words) -> Self {
        Self { words, name: String::new() }
    }
}

/// The title and the advice of an error's own page.
pub(super) fn for_error(error: &Error) -> (Words, Words) {
    match error.status {
        _ if matches!(error.advice, Some(Advice::ForeignForm)) => (FORM_EXPIRED, RELOAD),
        StatusCode::TOO_MANY_REQUESTS => (CANNOT_GO_ON, TOO_MANY),
        status if status.is_server_error() => (CANNOT_GO_ON, UNAVAILABLE),
        _ => (CANNOT_GO_ON, START_AGAIN),
    }
}

/// What to say above a form that was refused.
pub(super) fn for_form(error: &Error, wrong: Words) -> Words {
    match (error.status, error.field.as_deref()) {
        (StatusCode::TOO_MANY_REQUESTS, _) => TOO_MANY,
        (status, _) if status.is_server_error() => UNAVAILABLE,
        _ if matches!(error.advice, Some(Advice::AccountInactive)) => ACCOUNT_INACTIVE,
        (StatusCode::FORBIDDEN, _) => NO_NEW_ACCOUNTS,
        (_, Some("email" | "username")) => BAD_EMAIL,
        (_, Some("mobile")) => BAD_MOBILE,
        (_, Some("name")) => BAD_NAME,
        _ if matches!(error.advice, Some(Advice::MethodOff)) => METHOD_OFF,
        _ => wrong,
    }
}

macro_rules! words {
    ($($name:ident = $english:literal $spanish:literal $arabic:literal;)*) => {
        $(pub(super) const $name: Words = [$english, $spanish, $arabic];)*
    };
}

words! {
    LANGUAGE_NAME = "English" "Español" "العربية";
    LANGUAGES = "Languages" "Idiomas" "اللغات";
    OR = "or" "o" "أو";
    CONTINUE = "Continue" "Continuar" "متابعة";
    EMAIL = "Email" "Correo electrónico" "البريد الإلكتروني";
    PASSWORD = "Password" "Contraseña" "كلمة المرور";
    NAME = "Name (optional)" "Nombre (opcional)" "الاسم (اختياري)";
    MOBILE = "Mobile number" "Número de móvil" "رقم الجوال";
    CODE = "Code" "Código" "الرمز";

    SIGN_IN = "Sign in" "Iniciar sesión" "تسجيل الدخول";
    BACK_TO_SIGN_IN = "Back to sign-in" "Volver al inicio de sesión" "العودة إلى تسجيل الدخول";
    FORGOT = "Forgot your password?" "¿Has olvidado tu contraseña?" "هل نسيت كلمة المرور؟";
    NEW_HERE = "Create an account" "Crear una cuenta" "إنشاء حساب";
    WITH_CODE = "Get a code by text message" "Recibir un código por SMS" "استلام رمز برسالة نصية";
    CONTINUE_WITH = "Continue with #" "Continuar con #" "المتابعة باستخدام #";
    CONTINUE_AS = "Continue as #" "Continuar como #" "المتابعة باسم #";
    NO_METHOD = "There is no way to sign in here. Use the app, or ask an administrator."
        "Aquí no se puede iniciar sesión. Usa la aplicación o consulta a un administrador."
        "لا توجد طريقة لتسجيل الدخول هنا. استخدم التطبيق أو راجع المسؤول.";
    OTHER_TENANT = "Sign in to another tenant" "Entrar en otra organización" "الدخول إلى جهة أخرى";
    TENANT_ID = "Tenant ID" "ID de la organización" "معرّف الجهة";
    WRONG_PASSWORD = "The email or the password is wrong." "El correo o la contraseña no son correctos."
        "البريد الإلكتروني أو كلمة المرور غير صحيحة.";
    PROVIDER_REFUSED = "That did not sign you in. Try again, or choose another way."
        "No se ha iniciado la sesión. Inténtalo de nuevo o elige otro método."
        "لم يتم تسجيل دخولك. حاول مرة أخرى أو اختر طريقة أخرى.";
    SIGNED_IN = "You are signed in" "Has iniciado sesión" "تم تسجيل دخولك";
    SIGNED_IN_AS = "Signed in as #" "Sesión iniciada como #" "تم تسجيل الدخول باسم #";
    OPEN_CONSOLE = "Open the console" "Abrir la consola" "فتح لوحة التحكم";

    WITH_COUNTRY_CODE = "With the country code, as in #" "Con el prefijo del país, como en #" "مع رمز الدولة، مثل #";
    SEND_CODE = "Send the code" "Enviar el código" "إرسال الرمز";
    SEND_CODE_AGAIN = "Send a new code" "Enviar un código nuevo" "إرسال رمز جديد";
    ENTER_CODE = "Enter the code" "Escribe el código" "أدخل الرمز";
    CODE_SENT = "We sent six digits to #. They work for five minutes."
        "Hemos enviado seis dígitos al #. Valen durante cinco minutos."
        "أرسلنا ستة أرقام إلى #. وهي صالحة لخمس دقائق.";
    OTHER_NUMBER = "Use another number" "Usar otro número" "استخدام رقم آخر";
    WRONG_CODE = "The code is wrong, has expired or has been used."
        "El código no es correcto, ha caducado o ya se ha usado."
        "الرمز غير صحيح أو انتهت صلاحيته أو سبق استخدامه.";

    SECOND_FACTOR = "Confirm that it is you" "Confirma que eres tú" "أكّد هويتك";
    SECOND_FACTOR_HELP = "Enter the code from your authenticator app, or a recovery code."
        "Escribe el código de tu aplicación de autenticación o un código de recuperación."
        "أدخل الرمز من تطبيق المصادقة، أو أحد رموز الاسترداد.";
    ADD_SECOND_FACTOR = "Add a second factor" "Añade un segundo factor" "أضف عامل تحقق ثانيًا";
    ADD_SECOND_FACTOR_HELP = "Administrators need one here. Scan this with an authenticator app, or type the key into it. Then enter the code that it shows."
        "Aquí los administradores lo necesitan. Escanea esto con una aplicación de autenticación, o escribe la clave en ella. Después escribe el código que muestre."
        "يحتاج إليه المسؤولون هنا. امسح هذا بتطبيق مصادقة أو اكتب المفتاح فيه، ثم أدخل الرمز الذي يعرضه.";
    QR_CODE = "The key as a QR code" "La clave en un código QR" "المفتاح في رمز QR";
    RECOVERY_CODES = "Save your recovery codes" "Guarda tus códigos de recuperación" "احفظ رموز الاسترداد";
    RECOVERY_CODES_HELP = "Each signs you in once if you lose the app. They are not shown again."
        "Cada uno te deja entrar una vez si pierdes la aplicación. No se volverán a mostrar."
        "يتيح لك كل رمز الدخول مرة واحدة إن فقدت التطبيق. ولن تُعرض مرة أخرى.";

    REGISTER = "Create your account" "Crea tu cuenta" "أنشئ حسابك";
    REGISTER_BUTTON = "Create account" "Crear cuenta" "إنشاء الحساب";
    HAVE_ACCOUNT = "I have an account" "Ya tengo una cuenta" "لدي حساب";
    PASSWORD_RULE = "At least # characters, and nothing that is easy to guess."
        "Al menos # caracteres y nada que sea fácil de adivinar."
        "# من الأحرف على الأقل، وتجنّب ما يسهل تخمينه.";
    WEAK_PASSWORD = "Choose another password. That one is too short, too long or too common."
        "Elige otra contraseña. Esa es demasiado corta, larga o común."
        "اختر كلمة مرور أخرى. فهذه قصيرة جدًا أو طويلة جدًا أو شائعة.";
    CHECK_EMAIL = "Check your email" "Revisa tu correo" "تفقّد بريدك الإلكتروني";
    NEXT_STEP_SENT = "We sent the next step to #." "Hemos enviado el siguiente paso a #." "أرسلنا الخطوة التالية إلى #.";
    VERIFY_FIRST = "Open the link that we sent to # before you sign in."
        "Abre el enlace que enviamos a # antes de iniciar sesión."
        "افتح الرابط الذي أرسلناه إلى # قبل تسجيل الدخول.";
    LINK_SENT = "If # has an account that needs one, a link is on its way."
        "Si # tiene una cuenta que lo necesita, el enlace está en camino."
        "إن كان للبريد # حساب يحتاج إلى رابط، فهو في طريقه إليك.";
    RESEND = "Get a new verification link" "Pide un enlace de verificación nuevo" "اطلب رابط تأكيد جديدًا";
    SEND_LINK = "Send the link" "Enviar el enlace" "إرسال الرابط";
    SEND_LINK_AGAIN = "Send the link again" "Enviar el enlace otra vez" "إعادة إرسال الرابط";
    VERIFIED = "Your email is verified" "Tu correo está verificado" "تم تأكيد بريدك الإلكتروني";
    VERIFIED_BEFORE = "Your email is already verified" "Tu correo ya está verificado" "سبق تأكيد بريدك الإلكتروني";
    NOW_SIGN_IN = "You can now sign in, here or in the app." "Ya puedes iniciar sesión, aquí o en la aplicación."
        "يمكنك الآن تسجيل الدخول، هنا أو في التطبيق.";
    DEAD_LINK = "This link no longer works" "Este enlace ya no funciona" "لم يعد هذا الرابط صالحًا";
    DEAD_LINK_HELP = "It has expired, has been used, or a newer one has replaced it. Try to sign in, or ask for a new link."
        "Ha caducado, ya se ha usado o hay uno más reciente. Prueba a iniciar sesión o pide un enlace nuevo."
        "انتهت صلاحيته أو سبق استخدامه أو حلّ محله رابط أحدث. حاول تسجيل الدخول أو اطلب رابطًا جديدًا.";

    RESET = "Reset your password" "Restablece tu contraseña" "إعادة تعيين كلمة المرور";
    RESET_HELP = "We will email you a link to set a new one." "Te enviaremos un enlace para crear una nueva."
        "سنرسل إلى بريدك رابطًا لتعيين كلمة مرور جديدة.";
    SET_PASSWORD = "Set a new password" "Crea una contraseña nueva" "عيّن كلمة مرور جديدة";
    NEW_PASSWORD = "New password" "Contraseña nueva" "كلمة المرور الجديدة";
    SAVE_PASSWORD = "Save the password" "Guardar la contraseña" "حفظ كلمة المرور";
    PASSWORD_SET = "Your password is set" "Tu contraseña está guardada" "تم تعيين كلمة المرور";

    CONSENT = "Allow # to use your account?" "¿Permites que # use tu cuenta?" "هل تسمح لتطبيق # باستخدام حسابك؟";
    IT_CAN = "It will be able to:" "Podrá:" "سيتمكن مما يلي:";
    ALLOW = "Allow" "Permitir" "سماح";
    DENY = "Deny" "Denegar" "رفض";
    OTHER_ACCOUNT = "Use another account" "Usar otra cuenta" "استخدام حساب آخر";
    SCOPE_OPENID = "Know who you are" "Saber quién eres" "معرفة هويتك";
    SCOPE_PROFILE = "See your name and profile" "Ver tu nombre y tu perfil" "الاطلاع على اسمك وملفك الشخصي";
    SCOPE_EMAIL = "See your email" "Ver tu correo electrónico" "الاطلاع على بريدك الإلكتروني";
    SCOPE_PHONE = "See your mobile number" "Ver tu número de móvil" "الاطلاع على رقم جوالك";
    SCOPE_ROLE = "See your roles" "Ver tus roles" "الاطلاع على أدوارك";
    SCOPE_OFFLINE = "Keep its access after you sign out" "Mantener el acceso cuando cierres la sesión"
        "الاحتفاظ بالوصول بعد تسجيل خروجك";
    SCOPE_OTHER = "Use the permission “#”" "Usar el permiso «#»" "استخدام الإذن «#»";
    SCOPE_ADMIN = "Act as an administrator" "Actuar como administrador" "التصرف بصفة مسؤول";

    DEVICE = "Connect a device" "Conecta un dispositivo" "ربط جهاز";
    DEVICE_HELP = "Enter the code that your device or terminal shows."
        "Escribe el código que muestra tu dispositivo o terminal." "أدخل الرمز الذي يعرضه جهازك.";
    DEVICE_WARNING = "Allow it only if you started this yourself, and your device shows this code."
        "Permítelo solo si lo has iniciado tú y tu dispositivo muestra este código."
        "لا تسمح إلا إن كنت أنت من بدأ هذا، وكان جهازك يعرض هذا الرمز.";
    DEVICE_ALLOWED = "Your device is connected" "Tu dispositivo está conectado" "تم ربط جهازك";
    DEVICE_DENIED = "The device was refused" "Se ha rechazado el dispositivo" "تم رفض الجهاز";
    MAY_CLOSE = "You can close this window." "Ya puedes cerrar esta ventana." "يمكنك إغلاق هذه النافذة.";

    WAITING = "Waiting for your verification" "Esperando tu verificación" "بانتظار نتيجة التحقق";
    WAITING_HELP = "This page goes on by itself." "Esta página continuará sola." "ستتابع هذه الصفحة تلقائيًا.";

    SIGN_OUT = "Sign out" "Cerrar sesión" "تسجيل الخروج";
    SIGN_OUT_QUESTION = "Sign out?" "¿Cerrar la sesión?" "هل تريد تسجيل الخروج؟";
    SIGNED_OUT = "You are signed out" "Has cerrado la sesión" "تم تسجيل خروجك";
    STILL_SIGNED_IN = "This browser is still signed in as #" "Este navegador sigue con la sesión de #" "لا يزال هذا المتصفح مسجّل الدخول باسم #";
    SIGN_OUT_OF_ALL = "Sign out of all accounts" "Cerrar todas las sesiones" "تسجيل الخروج من جميع الحسابات";
    SIGN_IN_AGAIN = "Sign in again" "Volver a iniciar sesión" "تسجيل الدخول مجددًا";

    CANNOT_GO_ON = "This did not work" "Esto no ha funcionado" "تعذّر إتمام الطلب";
    START_AGAIN = "Go back to the app and start again. If it keeps happening, show its makers this:"
        "Vuelve a la aplicación y empieza de nuevo. Si sigue pasando, muestra esto a sus responsables:"
        "ارجع إلى التطبيق وابدأ من جديد. وإن تكرر ذلك، فاعرض ما يلي على مطوّريه:";
    FORM_EXPIRED = "This form has expired" "Este formulario ha caducado" "انتهت صلاحية هذا النموذج";
    RELOAD = "Go back, reload the page and try again. Cookies must be on."
        "Vuelve atrás, recarga la página e inténtalo de nuevo. Las cookies deben estar activadas."
        "ارجع وأعد تحميل الصفحة ثم حاول مرة أخرى. يجب تفعيل ملفات تعريف الارتباط.";
    TOO_MANY = "There have been too many tries. Wait a few minutes, and try again."
        "Ha habido demasiados intentos. Espera unos minutos e inténtalo de nuevo."
        "المحاولات كثيرة جدًا. انتظر بضع دقائق ثم حاول مرة أخرى.";
    UNAVAILABLE = "Something is not working on our side. Try again in a moment."
        "Algo falla por nuestra parte. Inténtalo de nuevo en un momento."
        "حدث خلل من جهتنا. حاول مرة أخرى بعد قليل.";
    ACCOUNT_INACTIVE = "This account is not active. Ask an administrator."
        "Esta cuenta no está activa. Consulta a un administrador." "هذا الحساب غير مفعّل. راجع المسؤول.";
    NO_NEW_ACCOUNTS = "New accounts cannot be made here. Ask an administrator for an invitation."
        "Aquí no se pueden crear cuentas. Pide una invitación a un administrador."
        "لا يمكن إنشاء حسابات جديدة هنا. اطلب دعوة من المسؤول.";
    METHOD_OFF = "This way of signing in is switched off." "Esta forma de iniciar sesión está desactivada."
        "طريقة تسجيل الدخول هذه معطّلة.";
    BAD_EMAIL = "Enter an email address, such as name@example.com." "Escribe un correo, como nombre@example.com."
        "أدخل عنوان بريد إلكتروني صحيحًا.";
    BAD_MOBILE = "We cannot send a code to that number. Check it, and its country code."
        "No podemos enviar un código a ese número. Revísalo, y también el prefijo del país."
        "لا يمكننا إرسال رمز إلى هذا الرقم. تحقق منه ومن رمز الدولة.";
    BAD_NAME = "That name is too long." "Ese nombre es demasiado largo." "هذا الاسم طويل جدًا.";
}
