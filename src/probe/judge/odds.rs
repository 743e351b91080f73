//! How likely it is that plain packet loss explains a run of failures.
//!
//! Controls give a posterior for q, the chance that a small exchange succeeds, from a uniform
//! prior. A datagram of n packets then succeeds with at least q^n, which is the worst case: all
//! loss lies in the direction under test. Averaging over q makes few controls count for little.

/// How many controls were answered, and how many lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ControlCounts {
    pub answered: usize,
    pub lost: usize,
}

/// The midpoints of this many slices of q stand for the integral.
const SLICES: u8 = 100;

impl ControlCounts {
    fn average(self, chance_given: impl Fn(f64) -> f64) -> f64 {
        let (mut sum, mut total_weight) = (0.0, 0.0);
        for slice in 0..SLICES {
            let q = (f64::from(slice) + 0.5) / f64::from(SLICES);
            let weight = q.powi(self.answered as i32) * (1.0 - q).powi(self.lost as i32);
            sum += weight * chance_given(q);
            total_weight += weight;
        }
        // Hundreds of controls underflow every weight. Claiming nothing is the safe way out.
        if total_weight > 0.0 { sum / total_weight } else { 1.0 }
    }

    /// The chance that loss alone takes at least `lost` of `sent` datagrams of `packets` each.
    pub fn chance_of_losing(self, lost: usize, sent: usize, packets: u8) -> f64 {
        self.average(|q| {
            let pass = q.powi(packets.into());
            // The binomial tail, summed from "all lost" downward.
            let mut term = (1.0 - pass).powi(sent as i32);
            let mut tail = term;
            for failures in (lost + 1..=sent).rev() {
                term *= failures as f64 / (sent - failures + 1) as f64 * pass / (1.0 - pass);
                tail += term;
            }
            tail
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_closed_form() {
        // With s clean controls, k single packets all fail with chance k! (s+1)! / (s+k+1)!.
        let chance = ControlCounts { answered: 10, lost: 0 }.chance_of_losing(3, 3, 1);
        assert!((chance - 6.0 / (12.0 * 13.0 * 14.0)).abs() < 1e-5, "{chance}");
        assert!(
            (ControlCounts { answered: 5, lost: 2 }.chance_of_losing(0, 20, 2) - 1.0).abs() < 1e-9
        );
    }

    #[test]
    fn more_loss_or_more_fragments_make_failures_less_telling() {
        let (clean, lossy) =
            (ControlCounts { answered: 20, lost: 0 }, ControlCounts { answered: 16, lost: 4 });
        assert!(clean.chance_of_losing(6, 6, 2) < lossy.chance_of_losing(6, 6, 2));
        assert!(clean.chance_of_losing(6, 6, 2) < clean.chance_of_losing(6, 6, 3));
    }
}
