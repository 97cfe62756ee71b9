//! The replay token.
//!
//! Version 1 is `v1-` and then numbers, each in base 16 with its lowest digit first. A number's
//! last digit is written from `a` to `p`, and its other digits with `0`-`9` and `q`-`v`. They are:
//! the cache policy, the call, the fingerprint's steps and hash, the recipe's kind and its
//! numbers, and a checksum.
//!
//! Version 2 is `v2-` and the same numbers. Its schedules have more steps and choices, and it has
//! two more kinds of recipe: a PCT schedule that is fair, and a list in which a deviation may come
//! many times in a row. Its checksum covers the version too.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::scheduler::TokenVersion;
use crate::settings::Cache;

const VERSIONS: [(&str, TokenVersion); 2] = [("v1", TokenVersion::V1), ("v2", TokenVersion::V2)];
const LAST_DIGITS: &[u8; 16] = b"abcdefghijklmnop";
const OTHER_DIGITS: &[u8; 16] = b"0123456789qrstuv";
const CACHES: [Cache; 3] = [Cache::Lazy, Cache::Eager, Cache::Random];

/// Sums up the steps of a schedule, to tell whether a replay took the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    pub(crate) steps: usize,
    hash: u32,
}

impl Fingerprint {
    #[inline]
    pub(super) fn add(&mut self, word: u32) {
        self.steps += 1;
        self.hash = (self.hash.rotate_left(5) ^ word).wrapping_add(1).wrapping_mul(0x9e37_79b1);
    }
}

/// A decision other than the usual one, `after` so many usual ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Deviation {
    pub(super) after: usize,
    pub(super) taken: usize,
    /// How many more decisions in a row are the same.
    pub(super) repeats: usize,
}

/// How to make a schedule's decisions again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Recipe {
    Random {
        seed: u64,
    },
    /// Version 1 has no step limit, and is not fair.
    Pct {
        seed: u64,
        steps: usize,
        step_limit: Option<usize>,
    },
    Deviations(Vec<Deviation>),
}

/// All that it takes to repeat a schedule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Token {
    pub(crate) version: TokenVersion,
    pub(crate) cache: Cache,
    /// How many explorations the test had made before this one.
    pub(crate) call: usize,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) recipe: Recipe,
}

/// Why a text is not a token.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum BadToken {
    Damaged,
    LaterVersion,
}

impl fmt::Display for BadToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Damaged => "it is damaged or not a replay token: copy it whole from the report",
            Self::LaterVersion => "that token's version is unknown to this release of workmem",
        })
    }
}

fn checksum(version: TokenVersion, numbers: &[u64]) -> u64 {
    let mut sum = Fingerprint { steps: 0, hash: version as u32 };
    numbers.iter().flat_map(|n| [*n as u32, (n >> 32) as u32]).for_each(|word| sum.add(word));
    u64::from(sum.hash >> 12)
}

impl Token {
    fn numbers(&self) -> Vec<u64> {
        let cache = CACHES.iter().position(|cache| *cache == self.cache).unwrap_or(0);
        let Fingerprint { steps, hash } = self.fingerprint;
        let mut numbers = vec![cache as u64, self.call as u64, steps as u64, hash.into()];
        match self.recipe {
            Recipe::Random { seed } => numbers.extend([0, seed]),
            Recipe::Pct { seed, steps, step_limit: None } => {
                numbers.extend([1, seed, steps as u64])
            }
            Recipe::Pct { seed, steps, step_limit: Some(limit) } => {
                numbers.extend([3, seed, steps as u64, limit as u64])
            }
            Recipe::Deviations(ref list)
                if self.version > TokenVersion::V1 && list.iter().any(|d| d.repeats > 0) =>
            {
                numbers.push(4);
                numbers.extend(
                    list.iter().flat_map(|d| [d.after, d.taken, d.repeats].map(|n| n as u64)),
                );
            }
            Recipe::Deviations(ref list) => {
                numbers.push(2);
                for deviation in list {
                    let [after, taken] = [deviation.after as u64, deviation.taken as u64];
                    numbers.extend([after, taken]);
                    numbers.extend(std::iter::repeat_n([0, taken], deviation.repeats).flatten());
                }
            }
        }
        numbers
    }

    fn from_numbers(version: TokenVersion, numbers: &[u64]) -> Option<Self> {
        let size = |number: u64| usize::try_from(number).ok().filter(|size| *size < usize::MAX);
        let (&[cache, call, steps, hash], recipe) = numbers.split_first_chunk()?;
        let recipe = match *recipe {
            [0, seed] => Recipe::Random { seed },
            [1, seed, steps] => Recipe::Pct { seed, steps: size(steps)?, step_limit: None },
            [3, seed, steps, limit] if version > TokenVersion::V1 => {
                Recipe::Pct { seed, steps: size(steps)?, step_limit: Some(limit.try_into().ok()?) }
            }
            [2, ref list @ ..] => {
                let (pairs, []) = list.as_chunks() else { return None };
                let deviation = |&[after, taken]: &[u64; 2]| {
                    Some(Deviation { after: size(after)?, taken: size(taken)?, repeats: 0 })
                };
                Recipe::Deviations(pairs.iter().map(deviation).collect::<Option<_>>()?)
            }
            [4, ref list @ ..] if version > TokenVersion::V1 => {
                let (triples, []) = list.as_chunks() else { return None };
                let deviation = |&[after, taken, repeats]: &[u64; 3]| {
                    Some(Deviation {
                        after: size(after)?,
                        taken: size(taken)?,
                        repeats: size(repeats)?,
                    })
                };
                let list: Vec<_> = triples.iter().map(deviation).collect::<Option<_>>()?;
                list.iter().any(|it| it.repeats > 0).then_some(Recipe::Deviations(list))?
            }
            _ => return None,
        };
        let fingerprint = Fingerprint { steps: size(steps)?, hash: hash.try_into().ok()? };
        Some(Self {
            version,
            cache: *CACHES.get(size(cache)?)?,
            call: size(call)?,
            fingerprint,
            recipe,
        })
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-", VERSIONS[self.version as usize].0)?;
        let numbers = self.numbers();
        for mut number in numbers.iter().copied().chain([checksum(self.version, &numbers)]) {
            while number >= 16 {
                f.write_char(OTHER_DIGITS[number as usize % 16].into())?;
                number /= 16;
            }
            f.write_char(LAST_DIGITS[number as usize].into())?;
        }
        Ok(())
    }
}

fn read_numbers(text: &str) -> Option<Vec<u64>> {
    let (mut numbers, mut number, mut shift) = (Vec::new(), 0, 0);
    for letter in text.bytes() {
        let value = |digits: &[u8]| digits.iter().position(|digit| *digit == letter);
        let last = value(LAST_DIGITS);
        number |= (last.or_else(|| value(OTHER_DIGITS))? as u64).checked_shl(shift)?;
        shift += 4;
        if last.is_some() {
            numbers.push(number);
            (number, shift) = (0, 0);
        }
    }
    (shift == 0).then_some(numbers)
}

impl FromStr for Token {
    type Err = BadToken;

    fn from_str(text: &str) -> Result<Self, BadToken> {
        let (version, body) = text.split_once('-').ok_or(BadToken::Damaged)?;
        let Some(&(_, version)) = VERSIONS.iter().find(|(name, _)| *name == version) else {
            let is_version = version.strip_prefix('v').is_some_and(|n| n.parse::<u32>().is_ok());
            return Err(if is_version { BadToken::LaterVersion } else { BadToken::Damaged });
        };
        let numbers = read_numbers(body).ok_or(BadToken::Damaged)?;
        let whole =
            numbers.split_last().filter(|(sum, numbers)| **sum == checksum(version, numbers));
        whole.and_then(|(_, numbers)| Self::from_numbers(version, numbers)).ok_or(BadToken::Damaged)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn tokens() -> impl Strategy<Value = Token> {
        let deviation = (0..9999usize, 0..99usize, prop_oneof![Just(0), 0..99999usize])
            .prop_map(|(after, taken, repeats)| Deviation { after, taken, repeats });
        let recipe = prop_oneof![
            any::<u64>().prop_map(|seed| Recipe::Random { seed }),
            (any::<u64>(), 0..9999usize, any::<Option<usize>>())
                .prop_map(|(seed, steps, step_limit)| Recipe::Pct { seed, steps, step_limit }),
            prop::collection::vec(deviation, 0..6).prop_map(Recipe::Deviations),
        ];
        (0..3usize, 0..9usize, 0..99999usize, any::<u32>(), recipe).prop_map(
            |(cache, call, steps, hash, recipe)| Token {
                version: match recipe {
                    Recipe::Pct { step_limit: Some(_), .. } => TokenVersion::V2,
                    Recipe::Deviations(ref list) if list.iter().any(|it| it.repeats > 0) => {
                        TokenVersion::V2
                    }
                    _ => VERSIONS[steps % 2].1,
                },
                cache: CACHES[cache],
                call,
                fingerprint: Fingerprint { steps, hash },
                recipe,
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_token_reads_back(token in tokens()) {
            prop_assert_eq!(token.to_string().parse(), Ok(token));
        }

        #[test]
        fn a_changed_or_cut_token_is_refused(token in tokens(), at: prop::sample::Index, letter in "[0-9a-z]") {
            let text = token.to_string();
            let at = at.index(text.len());
            let changed = format!("{}{letter}{}", &text[..at], &text[at + 1..]);
            prop_assert!(changed == text || changed.parse::<Token>().is_err());
            prop_assert!(text[..at].parse::<Token>().is_err());
        }

        #[test]
        fn other_text_is_refused(text in "(v[0-9]-)?([0-9a-v]{0,60}|\\PC{0,20})") {
            prop_assert!(text.parse::<Token>().is_err());
        }

        #[test]
        fn any_numbers_give_a_token_or_none(numbers in prop::collection::vec(prop_oneof![0..5u64, any::<u64>()], 0..10)) {
            prop_assert!(Token::from_numbers(TokenVersion::LATEST, &numbers).is_none_or(|token| token.numbers() == numbers));
        }
    }
}
