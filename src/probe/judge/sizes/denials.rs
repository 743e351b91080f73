//! Replies of a chosen size from an ordinary server.
//!
//! A signed zone denies all names below one missing label with the same proof, and the reply
//! repeats the question. So each byte more in the name is a byte more in the reply.

use crate::{
    path::LargeQuestion,
    wire::{MAX_NAME_LEN, Name, Question, RecordType},
};

/// The most made-up names in one probe.
pub const MAX_NAMES: usize = 30;
/// The first sorts ahead of nearly all names, so that one NSEC record denies it and the wildcard.
/// The second needs two, which makes its replies larger.
const MISSING_LABELS: [&str; 2] = ["0", "dnsfit-probe"];
/// With its length byte.
const SHORTEST_LABEL: usize = 2;
const LONGEST_LABEL: usize = 64;

/// The names below one label that a zone lacks.
#[derive(Clone, Debug)]
pub struct MadeUpNames {
    parent: Name,
}

impl MadeUpNames {
    pub fn in_zone(zone: &Name) -> impl Iterator<Item = Self> {
        let parents = MISSING_LABELS.into_iter().filter_map(|label| zone.child(label));
        parents.map(|parent| Self { parent }).filter(|names| names.room() > SHORTEST_LABEL)
    }

    fn room(&self) -> usize {
        MAX_NAME_LEN - self.parent.wire().len()
    }

    /// The same length always gives the same name, so that caches spare the zone's servers.
    fn question(&self, extra_len: usize) -> Option<LargeQuestion> {
        let count = extra_len.div_ceil(LONGEST_LABEL);
        let padding = (0..count).map(|index| vec![b'x'; (extra_len + index) / count - 1]);
        let name = Name::from_labels(padding.chain(self.parent.labels().map(<[u8]>::to_vec)))?;
        Some(LargeQuestion { question: Question::new(name, RecordType::A), dnssec: true })
    }

    /// The questions with the shortest and the longest name.
    pub fn ends(&self) -> [LargeQuestion; 2] {
        [SHORTEST_LABEL, self.room()].map(|len| self.question(len).expect("there is room for it"))
    }

    pub fn includes(&self, name: &Name) -> bool {
        *name != self.parent && name.is_within(&self.parent)
    }
}

/// Made-up names whose replies have known sizes.
#[derive(Clone, Debug)]
pub struct DenialSizes {
    pub names: MadeUpNames,
    smallest: u16,
    /// Reply bytes for each byte of the name. A server that signs on the fly repeats it twice.
    step: u16,
}

impl DenialSizes {
    /// Takes the sizes of the replies to [`MadeUpNames::ends`]. `None` if they follow no rule.
    pub fn new(names: MadeUpNames, smallest: u16, largest: Option<u16>) -> Option<Self> {
        let span = (names.room() - SHORTEST_LABEL) as u16;
        let growth = largest.unwrap_or(smallest.checked_add(span)?).checked_sub(smallest)?;
        let step = growth / span;
        (step > 0 && growth % span == 0).then_some(Self { names, smallest, step })
    }

    pub fn sizes(&self) -> impl Iterator<Item = u16> + use<> {
        let (smallest, step) = (self.smallest, self.step);
        (0..=(self.names.room() - SHORTEST_LABEL) as u16).map(move |extra| smallest + extra * step)
    }

    pub fn question_for(&self, size: u16) -> Option<LargeQuestion> {
        let growth = size.checked_sub(self.smallest).filter(|growth| growth % self.step == 0)?;
        self.names.question(SHORTEST_LABEL + usize::from(growth / self.step))
    }

    pub fn size_for(&self, name: &Name) -> Option<u16> {
        let extra_len = name.wire().len().checked_sub(self.names.parent.wire().len())?;
        let growth = extra_len.checked_sub(SHORTEST_LABEL).filter(|_| self.names.includes(name))?;
        Some(self.smallest + growth as u16 * self.step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_root() -> MadeUpNames {
        MadeUpNames::in_zone(&Name::root()).next().unwrap()
    }

    #[test]
    fn every_size_between_the_ends_has_a_name_one_byte_longer_than_the_last() {
        let denials = DenialSizes::new(in_root(), 700, Some(950)).unwrap();
        assert!(denials.sizes().eq(700..=950));
        for size in denials.sizes() {
            let name = denials.question_for(size).unwrap().question.name;
            assert_eq!(name.wire().len(), usize::from(size) - 695);
            assert_eq!(denials.size_for(&name), Some(size));
        }
        assert_eq!((denials.question_for(699), denials.question_for(951)), (None, None));
    }

    #[test]
    fn a_name_that_is_repeated_gives_every_other_size_and_odd_growth_none() {
        let twice = DenialSizes::new(in_root(), 700, Some(1200)).unwrap();
        assert!(twice.sizes().eq((700..=1200).step_by(2)));
        assert_eq!(twice.question_for(701), None);
        for (smallest, largest) in [(700, 700), (700, 699), (700, 951), (65_500, 65_535)] {
            assert!(DenialSizes::new(in_root(), smallest, Some(largest)).is_none(), "{largest}");
        }
    }

    #[test]
    fn a_zone_with_a_very_long_name_has_no_room_for_them() {
        let zone = Name::from_labels(["x".repeat(61).as_str(); 4]).unwrap();
        assert_eq!(MadeUpNames::in_zone(&zone).count(), 1);
        assert_eq!(MadeUpNames::in_zone(&zone.child("x").unwrap()).count(), 0);
    }
}
