//! Sets of page numbers, at one bit a page.

#[derive(Debug, Clone, Default)]
pub(crate) struct PageSet(Vec<u64>);

impl PageSet {
    /// Every page of a file that has `count`.
    pub fn up_to(count: u32) -> Self {
        let mut all = Self::default();
        for number in 1..=count {
            all.insert(number);
        }
        all
    }

    /// Adds a page, and says whether it was new.
    #[inline]
    pub fn insert(&mut self, page: u32) -> bool {
        let (word, bit) = (page as usize / 64, 1 << (page % 64));
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        let new = self.0[word] & bit == 0;
        self.0[word] |= bit;
        new
    }

    pub fn remove(&mut self, page: u32) {
        if let Some(word) = self.0.get_mut(page as usize / 64) {
            *word &= !(1 << (page % 64));
        }
    }

    #[inline]
    pub fn contains(&self, page: u32) -> bool {
        self.0.get(page as usize / 64).is_some_and(|word| word >> (page % 64) & 1 == 1)
    }

    pub fn add_all(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word |= other);
    }

    /// Adds a few pages, and says whether all of them were new.
    pub(super) fn add_few(&mut self, few: &FewPages) -> bool {
        self.0.resize(self.0.len().max(few.highest as usize / 64 + 1), 0);
        let mut known = 0;
        for &(index, bits) in &few.words {
            known |= self.0[index as usize] & bits;
            self.0[index as usize] |= bits;
        }
        known == 0
    }

    pub(super) fn contains_any(&self, few: &FewPages) -> bool {
        few.words.iter().any(|&(index, bits)| self.0.get(index as usize).is_some_and(|word| word & bits != 0))
    }

    pub fn remove_all(&mut self, other: &Self) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word &= !other;
        }
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(word, other)| word & other).collect())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(word, other)| word & other != 0)
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        let words = (0u32..).zip(&self.0).filter(|(_, word)| **word != 0);
        words.flat_map(|(index, word)| pages_in_word(index, *word))
    }
}

fn pages_in_word(index: u32, word: u64) -> impl Iterator<Item = u32> {
    (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| index * 64 + bit)
}

/// A few pages of a large file. They are kept as words of a [`PageSet`], so that neighbours are added to
/// one, or looked up in it, together.
#[derive(Debug, Default)]
pub(super) struct FewPages {
    /// Each word's index, and its bits. An index may occur more than once.
    words: Vec<(u32, u64)>,
    pub highest: u32,
}

impl FewPages {
    /// A page that is pushed twice is listed twice.
    #[inline]
    pub fn push(&mut self, page: u32) {
        let (index, bit) = (page / 64, 1 << (page % 64));
        match self.words.last_mut() {
            Some((last, bits)) if *last == index && *bits & bit == 0 => *bits |= bit,
            _ => self.words.push((index, bit)),
        }
        self.highest = self.highest.max(page);
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        self.words.iter().flat_map(|&(index, word)| pages_in_word(index, word))
    }

    /// How many bytes of memory the list takes.
    pub fn size(&self) -> usize {
        self.words.capacity() * size_of::<(u32, u64)>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_pages_act_as_they_would_one_by_one() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut draw = || -> Vec<u32> { (0..random.usize(..12)).map(|_| random.u32(..200)).collect() };
            let (known, added) = (draw(), draw());
            let (mut set, mut few) = (PageSet::default(), FewPages::default());
            for &page in &known {
                set.insert(page);
            }
            let (mut expected, mut all_are_new) = (set.clone(), true);
            for &page in &added {
                few.push(page);
                all_are_new &= expected.insert(page);
            }
            assert_eq!(few.iter().count(), added.len());
            assert_eq!(set.contains_any(&few), added.iter().any(|page| known.contains(page)));
            assert_eq!(set.add_few(&few), all_are_new);
            assert!(set.iter().eq(expected.iter()));
        }
    }
}
