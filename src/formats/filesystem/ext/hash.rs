//! The three hashes by which an indexed folder sorts its names.

const DEFAULT_SEED: [u32; 4] = [0x6745_2301, 0xEFCD_AB89, 0x98BA_DCFE, 0x1032_5476];

/// Linux moves a name with this hash to the one before, and e2fsprogs does not.
const END_OF_FOLDER: u32 = 0xFFFF_FFFE;

/// The hash of `name` under the `version` that an index states, if that says where to look.
pub(super) fn of(name: &[u8], version: u8, is_unsigned: bool, seed: [u32; 4]) -> Option<u32> {
    // The hashes were defined on C's `char`, whose sign differs between processors.
    let widen =
        |byte: &u8| if is_unsigned || version > 2 { u32::from(*byte) } else { *byte as i8 as u32 };
    let seed = if seed == [0; 4] { DEFAULT_SEED } else { seed };
    let hash = match version {
        0 | 3 => legacy(name.iter().map(widen)),
        1 | 4 => blocks(name, widen).fold(seed, half_md4)[1],
        2 | 5 => blocks(name, widen).fold(seed, tea)[0],
        _ => return None,
    };
    Some(hash & !1).filter(|hash| *hash != END_OF_FOLDER)
}

fn legacy(name: impl Iterator<Item = u32>) -> u32 {
    let step = |(latest, before): (u32, u32), character: u32| {
        let next = before.wrapping_add(latest ^ character.wrapping_mul(7_152_373));
        (if next >> 31 != 0 { next - 0x7FFF_FFFF } else { next }, latest)
    };
    name.fold((0x12A3_FE2D, 0x37AB_E8F9), step).0 << 1
}

/// The name in blocks of `N` words, each of which starts from the number of bytes still to come.
fn blocks<const N: usize>(
    name: &[u8],
    widen: impl Fn(&u8) -> u32,
) -> impl Iterator<Item = [u32; N]> {
    (0..name.len()).step_by(4 * N).map(move |start| {
        let rest = &name[start..];
        let (padding, mut words) = (u32::from_le_bytes([rest.len() as u8; 4]), rest.chunks(4));
        std::array::from_fn(|_| {
            let bytes = words.next().unwrap_or_default().iter();
            bytes.fold(padding, |word, byte| (word << 8).wrapping_add(widen(byte)))
        })
    })
}

fn half_md4(state: [u32; 4], block: [u32; 8]) -> [u32; 4] {
    type Round = (fn(u32, u32, u32) -> u32, u32, [usize; 8], [u32; 4]);
    const ROUNDS: [Round; 3] = [
        (|x, y, z| x & y | !x & z, 0, [0, 1, 2, 3, 4, 5, 6, 7], [3, 7, 11, 19]),
        (|x, y, z| x & y | x & z | y & z, 0x5A82_7999, [1, 3, 5, 7, 0, 2, 4, 6], [3, 5, 9, 13]),
        (|x, y, z| x ^ y ^ z, 0x6ED9_EBA1, [3, 7, 2, 6, 1, 5, 0, 4], [3, 9, 11, 15]),
    ];
    let mut mixed = state;
    for (mix, constant, order, shifts) in ROUNDS {
        for (index, shift) in order.into_iter().zip(shifts.into_iter().cycle()) {
            let [a, b, c, d] = mixed;
            let sum =
                a.wrapping_add(mix(b, c, d)).wrapping_add(block[index]).wrapping_add(constant);
            mixed = [d, sum.rotate_left(shift), b, c];
        }
    }
    std::array::from_fn(|index| state[index].wrapping_add(mixed[index]))
}

fn tea(state: [u32; 4], [a, b, c, d]: [u32; 4]) -> [u32; 4] {
    let [mut left, mut right, ..] = state;
    for sum in (1..=16u32).map(|round| round.wrapping_mul(0x9E37_79B9)) {
        let mix = |half: u32, first: u32, second: u32| {
            (half << 4).wrapping_add(first)
                ^ half.wrapping_add(sum)
                ^ (half >> 5).wrapping_add(second)
        };
        left = left.wrapping_add(mix(right, a, b));
        right = right.wrapping_add(mix(left, c, d));
    }
    [state[0].wrapping_add(left), state[1].wrapping_add(right), state[2], state[3]]
}
