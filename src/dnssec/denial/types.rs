//! The types that an NSEC or NSEC3 record lists (RFC 4034 section 4.1.2).

use crate::wire::RecordType;

/// A bitmap that is well formed.
#[derive(Clone, Copy, Debug)]
pub struct TypeBitmap<'a> {
    bytes: &'a [u8],
    is_apex: bool,
}

impl<'a> TypeBitmap<'a> {
    pub const EMPTY: Self = Self { bytes: &[], is_apex: false };

    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let bitmap = Self { bytes, is_apex: false };
        let read: usize = bitmap.windows().map(|(_, bits)| 2 + bits.len()).sum();
        (read == bytes.len()).then_some(bitmap)
    }

    /// For the apex of the zone that has signed it. Some signers leave out what every apex has.
    pub fn at_apex(self) -> Self {
        Self { is_apex: true, ..self }
    }

    fn windows(self) -> impl Iterator<Item = (u8, &'a [u8])> {
        let mut rest = self.bytes;
        std::iter::from_fn(move || {
            let (&[window, len], tail) = rest.split_first_chunk()?;
            let (bits, tail) = tail.split_at_checked(len.into())?;
            rest = tail;
            Some((window, bits))
        })
    }

    pub fn has(self, kind: RecordType) -> bool {
        self.is_apex && [RecordType::SOA, RecordType::NS, RecordType::DNSKEY].contains(&kind)
            || self.lists(kind)
    }

    /// Whether its bit is set, whatever the name must have.
    pub fn lists(self, kind: RecordType) -> bool {
        let [high, low] = kind.0.to_be_bytes();
        let is_set = |bits: &[u8]| {
            bits.get(usize::from(low / 8)).is_some_and(|byte| byte & (0x80 >> (low % 8)) != 0)
        };
        self.windows().any(|(window, bits)| window == high && is_set(bits))
    }

    /// Whether a name with these types has no answer for `kind`, not even an alias.
    pub fn lacks(self, kind: RecordType) -> bool {
        match kind {
            // A record that is made for the question lists itself, though the name has no data.
            RecordType::ANY => {
                let listed: u32 =
                    self.windows().flat_map(|(_, bits)| bits).map(|byte| byte.count_ones()).sum();
                let own = [RecordType::RRSIG, RecordType::NSEC, RecordType::NXNAME];
                !self.is_apex
                    && listed as usize == own.into_iter().filter(|&kind| self.has(kind)).count()
            }
            _ => !self.has(kind) && !self.has(RecordType::CNAME),
        }
    }

    /// Whether it is the parent's record at a zone cut, which says nothing of the child's data.
    pub fn is_delegation(self) -> bool {
        self.has(RecordType::NS) && !self.has(RecordType::SOA)
    }

    /// Whether the names below it are not this zone's to deny (RFC 6840 section 4.1).
    pub fn ends_the_zone(self) -> bool {
        self.is_delegation() || self.has(RecordType::DNAME)
    }
}
