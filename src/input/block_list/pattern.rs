//! Adblock's patterns with wildcards, as they apply to a whole name.

/// Text with `*` in it, to be matched against a name with a dot before it and none after.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamePattern(String);

impl NamePattern {
    /// `text` is without its closing `^`. `None` if it is about more than a name, or about all names.
    pub fn new(text: &str) -> Option<Self> {
        let (start, rest) = match (text.strip_prefix("||"), text.strip_prefix('|')) {
            (Some(rest), _) => ("*.", rest),
            (None, Some(rest)) => (".", rest),
            (None, None) => ("*", text),
        };
        let is_of_a_name = rest.len() < 256
            && rest.contains('.')
            && rest.bytes().any(|byte| byte.is_ascii_alphabetic())
            && rest.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"*.-_".contains(&byte));
        is_of_a_name.then(|| Self(format!("{start}{}", rest.to_ascii_lowercase())))
    }

    pub fn matches(&self, dotted_name: &str) -> bool {
        let Some((before_last, last)) = self.0.rsplit_once('*') else {
            return self.0 == dotted_name;
        };
        let mut parts = before_last.split('*');
        let rest = dotted_name.strip_suffix(last).and_then(|rest| rest.strip_prefix(parts.next()?));
        rest.and_then(|rest| parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)))
            .is_some()
    }
}
