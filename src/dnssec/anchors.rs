//! Where trust starts, and where it is switched off (RFC 7646).

use std::collections::{BTreeMap, BTreeSet};

use super::records::KeyReference;
use crate::{
    input::{ZoneTextError, parse_zone_text},
    wire::{Name, Record},
};

/// The root's key-signing keys of 2017 and 2024, as IANA publishes them.
const ROOT: &str = "\
    . DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D\n\
    . DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16";

/// Why text holds no trust anchors.
#[derive(Debug, thiserror::Error)]
pub enum AnchorError {
    #[error(transparent)]
    Text(#[from] ZoneTextError),
    #[error(
        "there is no DS or DNSKEY record; write one as in a zone file, such as `. DS 20326 8 2 E06D...`"
    )]
    Empty,
}

/// The configured anchors, positive and negative.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TrustAnchors {
    positive: BTreeMap<Name, Vec<KeyReference>>,
    negative: BTreeSet<Name>,
    /// Zones with servers of their own, which are private if the public DNS denies them.
    forwarded: BTreeSet<Name>,
}

impl TrustAnchors {
    pub fn built_in() -> Self {
        let mut anchors = Self::default();
        anchors.add(ROOT).expect("the built-in anchors are tested");
        anchors
    }

    pub fn add(&mut self, text: &str) -> Result<(), AnchorError> {
        self.add_records(&parse_zone_text(text)?)
    }

    pub fn add_records(&mut self, records: &[Record]) -> Result<(), AnchorError> {
        let found: Vec<_> = records
            .iter()
            .filter_map(|record| Some((&record.owner, KeyReference::new(record)?)))
            .collect();
        if found.is_empty() {
            return Err(AnchorError::Empty);
        }
        found
            .into_iter()
            .for_each(|(zone, anchor)| self.positive.entry(zone.clone()).or_default().push(anchor));
        Ok(())
    }

    pub fn add_negative(&mut self, zone: Name) {
        self.negative.insert(zone);
    }

    pub fn add_forwarded(&mut self, zone: Name) {
        self.forwarded.insert(zone);
    }

    /// The closest forwarded zone of `name`, unless an anchor is as close.
    pub fn forwarded_zone(&self, name: &Name) -> Option<&Name> {
        let mut above = name.suffixes().take_while(|suffix| !self.positive.contains_key(*suffix));
        above.find_map(|suffix| self.forwarded.get(suffix))
    }

    /// The same for the same anchors, in every release.
    pub fn to_text(&self) -> String {
        let hex = |data: &[u8]| data_encoding::HEXLOWER.encode(data);
        let key = |key: &KeyReference| match key {
            KeyReference::Ds { tag, algorithm, digest_type, digest } => {
                format!("DS {tag} {algorithm} {digest_type} {}", hex(digest))
            }
            KeyReference::Key(key) => format!("DNSKEY {}", hex(key.data())),
        };
        let positive = self
            .positive
            .iter()
            .flat_map(|(zone, keys)| keys.iter().map(move |one| format!("{zone} {}\n", key(one))));
        positive
            .chain(self.negative.iter().map(|zone| format!("{zone} is not validated\n")))
            .collect()
    }

    /// Whether they are nothing but keys of the real root, as others' packages ship them.
    pub fn are_the_real_roots(&self) -> bool {
        /// That of 2010, which is revoked.
        const FIRST_KEY_TAG: u16 = 19036;
        let (root, built_in) = (Name::root(), Self::built_in());
        let is_real = |anchor: &KeyReference| {
            let key = anchor.tag_and_algorithm();
            key.0 == FIRST_KEY_TAG
                || built_in.of(&root).iter().any(|real| real.tag_and_algorithm() == key)
        };
        self.zones().eq([&root]) && self.of(&root).iter().all(is_real)
    }

    pub fn zones(&self) -> impl Iterator<Item = &Name> {
        self.positive.keys()
    }

    pub fn has(&self, zone: &Name) -> bool {
        self.positive.contains_key(zone)
    }

    /// The zone, key tag and algorithm of each anchor whose algorithm or digest is not supported.
    pub fn unsupported(&self) -> impl Iterator<Item = (&Name, (u16, u8))> {
        let all = self
            .positive
            .iter()
            .flat_map(|(zone, anchors)| anchors.iter().map(move |anchor| (zone, anchor)));
        all.filter(|(_, anchor)| !anchor.is_supported())
            .map(|(zone, anchor)| (zone, anchor.tag_and_algorithm()))
    }

    pub fn has_supported(&self, zone: &Name) -> bool {
        self.of(zone).iter().any(KeyReference::is_supported)
    }

    pub(super) fn of(&self, zone: &Name) -> &[KeyReference] {
        self.positive.get(zone).map_or(&[], Vec::as_slice)
    }

    /// The closest zone with an anchor. `None` if `name` is not validated.
    pub fn closest(&self, name: &Name) -> Option<&Name> {
        let mut above = name.suffixes().take_while(|suffix| !self.negative.contains(*suffix));
        above.find_map(|suffix| Some(self.positive.get_key_value(suffix)?.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closest_anchor_decides_and_a_negative_one_wins_a_tie() {
        let mut anchors = TrustAnchors::built_in();
        assert_eq!((anchors.of(&Name::root()).len(), anchors.unsupported().count()), (2, 0));
        anchors.add("b.a DS 1 8 2 AB\nc DS 1 8 2 AB").unwrap();
        ["a", "c"].into_iter().for_each(|zone| anchors.add_negative(Name::literal(zone)));
        let closest = |name| anchors.closest(&Name::literal(name)).map(Name::to_string);
        assert_eq!(
            ["x", "x.a", "x.b.a", "c"].map(closest),
            [Some(".".into()), None, Some("b.a".into()), None]
        );
    }
}
