//! Domain names.

use std::{borrow::Borrow, collections::BTreeSet, fmt, net::IpAddr, str::FromStr, sync::Arc};

use hickory_proto::rr;

use crate::wire::{HEADER_LEN, Malformed, SyntaxError};

pub const MAX_NAME_LEN: usize = 255;
const MAX_LABEL_LEN: usize = 63;
/// A name has at most 127 labels, so more pointers than that only burn time.
const MAX_POINTERS: usize = 127;

/// A name in uncompressed wire form and lower case, so that equal names have equal bytes.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name(Arc<[u8]>);

impl Name {
    pub fn root() -> Self {
        Self(Arc::from([0]))
    }

    /// `None` if a label is empty, or a label or the name is too long.
    pub fn from_labels<L: AsRef<[u8]>>(labels: impl IntoIterator<Item = L>) -> Option<Self> {
        let mut wire = Vec::new();
        for label in labels {
            let label = label.as_ref();
            if label.is_empty() || label.len() > MAX_LABEL_LEN {
                return None;
            }
            wire.push(label.len() as u8);
            wire.extend(label.iter().map(u8::to_ascii_lowercase));
        }
        wire.push(0);
        (wire.len() <= MAX_NAME_LEN).then(|| Self(wire.into()))
    }

    /// The quick way for the usual spelling, since a block list has millions.
    fn from_plain_text(text: &str) -> Option<Self> {
        let (mut wire, mut len) = ([0; MAX_NAME_LEN], 0);
        for label in text.strip_suffix('.').unwrap_or(text).as_bytes().split(|&byte| byte == b'.') {
            let is_plain =
                label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte));
            let room = wire.get_mut(len..=len + label.len())?;
            room[0] = (is_plain && (1..=MAX_LABEL_LEN).contains(&label.len()))
                .then_some(label.len() as u8)?;
            room[1..].copy_from_slice(label);
            len += room.len();
        }
        wire[..len].make_ascii_lowercase();
        Some(Self(wire.get(..=len)?.into()))
    }

    /// For names written in this program's source.
    pub fn literal(dotted: &'static str) -> Self {
        Self::from_labels(dotted.split('.')).expect("a literal name is valid")
    }

    /// Reads the name at `at`, following pointers.
    pub fn read(message: &[u8], at: usize) -> Result<Self, Malformed> {
        let mut wire = [0; MAX_NAME_LEN];
        let mut len = 0;
        walk(message, at, |labels| {
            wire[len..len + labels.len()].copy_from_slice(labels);
            len += labels.len();
        })?;
        // Length bytes are below 64, so lowering the case leaves them alone.
        wire[..len].make_ascii_lowercase();
        Ok(Self(Arc::from(&wire[..len])))
    }

    pub fn wire(&self) -> &[u8] {
        &self.0
    }

    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The wire form of this name and of each ancestor, the root last.
    pub fn suffixes(&self) -> impl Iterator<Item = &[u8]> {
        suffixes(&self.0)
    }

    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        self.suffixes()
            .filter(|suffix| suffix.len() > 1)
            .map(|suffix| &suffix[1..=usize::from(suffix[0])])
    }

    pub fn parent(&self) -> Option<Self> {
        self.suffixes().nth(1).map(|wire| Self(wire.into()))
    }

    pub fn label_count(&self) -> usize {
        self.suffixes().count() - 1
    }

    /// The name that is made of the last `labels` labels.
    pub fn ancestor(&self, labels: usize) -> Self {
        match self.label_count().checked_sub(labels) {
            None | Some(0) => self.clone(),
            Some(dropped) => {
                self.suffixes().nth(dropped).map_or_else(Self::root, |wire| Self(wire.into()))
            }
        }
    }

    /// Whether this is a name below `zone`, and not `zone` itself.
    pub fn is_below(&self, zone: &Self) -> bool {
        self != zone && self.is_within(zone)
    }

    /// How many labels at the end both names have in common.
    pub fn common_labels(&self, other: &Self) -> usize {
        let shared = self.suffixes().skip_while(|suffix| {
            !other.wire().ends_with(suffix) || !other.suffixes().any(|own| own == *suffix)
        });
        shared.count() - 1
    }

    /// Bytes that sort as names do in a zone (RFC 4034 section 6.1).
    pub fn canonical_order(&self) -> Vec<u8> {
        let mut key = Vec::with_capacity(self.0.len());
        for label in self.labels().collect::<Vec<_>>().into_iter().rev() {
            for &byte in label {
                // Zero ends a label, so it and the escape itself are escaped.
                key.extend((byte <= 1).then_some(1));
                key.push(byte + u8::from(byte <= 1));
            }
            key.push(0);
        }
        key
    }

    /// With its last dot, as in a zone file.
    pub fn absolute(&self) -> String {
        if self.is_root() { ".".into() } else { format!("{self}.") }
    }

    pub fn child(&self, label: &str) -> Option<Self> {
        Self::from_labels([label.as_bytes()].into_iter().chain(self.labels()))
    }

    /// Adds each name above this one. `known` must hold the ancestors of all that it holds.
    pub fn add_ancestors_to(&self, known: &mut BTreeSet<Self>) {
        for ancestor in self.suffixes().skip(1) {
            if known.contains(ancestor) {
                break;
            }
            known.insert(Self(ancestor.into()));
        }
    }

    /// The name below which a wildcard stands for all names.
    pub fn wildcard_parent(&self) -> Option<Self> {
        self.parent().filter(|_| self.0.starts_with(b"\x01*"))
    }

    /// Whether it has a `*` that makes no wildcard.
    pub fn has_stray_asterisk(&self) -> bool {
        let skipped = usize::from(self.0.starts_with(b"\x01*"));
        self.labels().skip(skipped).any(|label| label.contains(&b'*'))
    }

    /// Whether this is `zone` or a name below it.
    pub fn is_within(&self, zone: &Self) -> bool {
        self.suffixes().any(|suffix| suffix == zone.wire())
    }

    /// The name under `in-addr.arpa` or `ip6.arpa`.
    pub fn reverse(address: impl Into<IpAddr>) -> Self {
        let (labels, zone): (Vec<String>, _) = match address.into() {
            IpAddr::V4(v4) => (v4.octets().iter().map(u8::to_string).collect(), "in-addr"),
            IpAddr::V6(v6) => {
                (format!("{:032x}", v6.to_bits()).chars().map(String::from).collect(), "ip6")
            }
        };
        Self::from_labels(labels.into_iter().rev().chain([zone.into(), "arpa".into()]))
            .expect("the name is short")
    }

    /// The address whose reverse name this is.
    pub fn reversed_address(&self) -> Option<IpAddr> {
        let labels: Vec<&str> =
            self.labels().map(std::str::from_utf8).collect::<Result<_, _>>().ok()?;
        let (digits, zone) = labels.split_last_chunk::<2>()?;
        let digits: Vec<&str> = digits.iter().rev().copied().collect();
        let address = match zone {
            ["in-addr", "arpa"] => IpAddr::V4(digits.join(".").parse().ok()?),
            ["ip6", "arpa"] => IpAddr::V6(u128::from_str_radix(&digits.concat(), 16).ok()?.into()),
            _ => return None,
        };
        (Self::reverse(address) == *self).then_some(address)
    }

    /// DNAME substitution: the ancestor `from` becomes `to`.
    pub fn rebased(&self, from: &Self, to: &Self) -> Option<Self> {
        let kept = self.labels().count().checked_sub(from.labels().count())?;
        Self::from_labels(self.labels().take(kept).chain(to.labels()))
    }
}

impl Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        self.wire()
    }
}

/// Each tail of a valid uncompressed name that starts at a label.
pub fn suffixes(wire: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(wire), |rest| match *rest.first()? {
        0 => None,
        len => rest.get(1 + usize::from(len)..),
    })
}

/// Hands the wire form of the name at `at` to `visit`, in the pieces that pointers leave, and
/// returns the offset behind the name.
pub fn walk(
    message: &[u8],
    mut at: usize,
    mut visit: impl FnMut(&[u8]),
) -> Result<usize, Malformed> {
    let mut end = None;
    let mut run_start = at;
    let (mut total, mut pointers) = (0, 0);
    loop {
        let first = usize::from(*message.get(at).ok_or(Malformed::Cut)?);
        if first <= MAX_LABEL_LEN {
            total += 1 + first;
            if total > MAX_NAME_LEN {
                return Err(Malformed::Name);
            }
            at += 1 + first;
            if first == 0 {
                visit(&message[run_start..at]);
                return Ok(end.unwrap_or(at));
            }
        } else {
            let second = usize::from(*message.get(at + 1).ok_or(Malformed::Cut)?);
            let target = (first & 0x3f) << 8 | second;
            pointers += 1;
            // Pointers go backward only, so they cannot loop.
            if first < 0xc0 || !(HEADER_LEN..run_start).contains(&target) || pointers > MAX_POINTERS
            {
                return Err(Malformed::Name);
            }
            visit(&message[run_start..at]);
            end.get_or_insert(at + 2);
            (at, run_start) = (target, target);
        }
    }
}

/// Anything but letters, digits and `-_*` is escaped, so a name from the network is safe to print.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_root() {
            return f.write_str(".");
        }
        for (index, label) in self.labels().enumerate() {
            if index > 0 {
                f.write_str(".")?;
            }
            for &byte in label {
                if byte.is_ascii_alphanumeric() || b"-_*".contains(&byte) {
                    write!(f, "{}", char::from(byte))?;
                } else {
                    write!(f, "\\{byte:03}")?;
                }
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Takes any letter case, with or without the last dot, and internationalised labels.
impl FromStr for Name {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        if let Some(name) = Self::from_plain_text(text) {
            return Ok(name);
        }
        // The other full stops that IDNA treats as label separators.
        let dotted = text.trim().replace(['\u{3002}', '\u{ff0e}', '\u{ff61}'], ".");
        if dotted == "." {
            return Ok(Self::root());
        }
        let to_ascii = |label: &str| match label.is_ascii() {
            true => {
                (label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_*/".contains(&byte)))
                    .then(|| label.as_bytes().to_vec())
            }
            false => Some(rr::domain::Label::from_utf8(label).ok()?.as_bytes().to_vec()),
        };
        let labels = dotted.strip_suffix('.').unwrap_or(&dotted).split('.');
        let labels: Option<Vec<_>> = labels.map(to_ascii).collect();
        labels.and_then(Self::from_labels).ok_or_else(|| SyntaxError::Name(text.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_name_are_equal() {
        let expected = Name::literal("_x.xn--bcher-kva.example");
        for text in ["_x.Bücher.example", "_X.BÜCHER.EXAMPLE.", " _x.xn--bcher-kva。example "] {
            assert_eq!(text.parse(), Ok(expected.clone()), "{text}");
        }
    }

    #[test]
    fn names_sort_label_by_label_from_the_right() {
        let sorted: [&[&[u8]]; 8] = [
            &[b"t"],
            &[b"a", b"t"],
            &[b"z", b"a", b"t"],
            &[b"a\0", b"t"],
            &[b"a\x01", b"t"],
            &[b"a\x02", b"t"],
            &[b"a-", b"t"],
            &[b"\xff", b"t"],
        ];
        let keys = sorted.map(|labels| Name::from_labels(labels).unwrap().canonical_order());
        assert!(keys.is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn malformed_text_is_refused() {
        for text in ["", "a..b", "a b", "\x1b[2J", &"a".repeat(64), &"a.".repeat(128)] {
            assert!(text.parse::<Name>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn control_bytes_and_dots_in_a_label_print_escaped() {
        let name = Name::from_labels([b"a.\x1b\"".as_slice(), b"test"]).unwrap();
        assert_eq!(name.to_string(), "a\\046\\027\\034.test");
    }

    #[test]
    fn pointers_forward_to_themselves_or_into_the_header_are_malformed() {
        for tail in [&[0xc0, 14, 0][..], &[0xc0, 12], &[1, b'a', 0xc0, 12], &[0xc0, 2]] {
            let message = [&[0; HEADER_LEN], tail].concat();
            assert_eq!(Name::read(&message, HEADER_LEN), Err(Malformed::Name), "{tail:?}");
        }
    }

    #[test]
    fn a_zone_matches_whole_labels_only() {
        let zone = Name::literal("example.test");
        assert!(Name::literal("a.example.test").is_within(&zone));
        assert!(zone.is_within(&zone));
        assert!(!Name::literal("badexample.test").is_within(&zone));
        assert!(
            !Name::from_labels([b"x\x07example".as_slice(), b"test"]).unwrap().is_within(&zone)
        );
    }
}
