//! The sectors of a Wii partition: 1 KiB of hashes and 31 KiB of data, encrypted apart.
//!
//! The hashes are a tree of SHA-1. A sector has an H0 for each KiB of its data, an H1 for the H0s of
//! each of the 8 sectors in its subgroup, and an H2 for the H1s of each of the 8 subgroups in its
//! group. The partition's H3 table has a hash of each group's H2s.

use std::ops::Range;

use aes::Aes128;
use aes::cipher::{Array, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit};
use sha1::{Digest, Sha1};

use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;

pub(super) const SECTOR: u64 = 0x8000;
pub(super) const HASHES: u64 = 0x400;
pub(super) const DATA: u64 = SECTOR - HASHES;
pub(super) const GROUP_SECTORS: u64 = 64;
pub(super) const GROUP: u64 = GROUP_SECTORS * SECTOR;

pub(super) const HASH_LEN: usize = 20;
pub(super) type Hash = [u8; HASH_LEN];
pub(super) type Hashes = [u8; HASHES as usize];

const H0_COVERS: usize = 0x400;
const FAN_OUT: usize = 8;
const H0: Range<usize> = 0..0x26C;
const H1: Range<usize> = 0x280..0x320;
const H2: Range<usize> = 0x340..0x3E0;

/// These bytes of the encrypted hashes are the initialisation vector of the data.
const DATA_IV: Range<usize> = 0x3D0..0x3E0;

pub(super) fn sha1(data: &[u8]) -> Hash {
    Sha1::digest(data).into()
}

/// A partition's title key.
pub(super) struct Key(Aes128);

impl Key {
    pub fn new(key: [u8; 16]) -> Self {
        Self(Aes128::new(&key.into()))
    }

    pub fn decrypt(&self, hashes: &mut [u8], data: &mut [u8]) {
        for (iv, part) in [(data_iv(hashes), data), (Array::default(), hashes)] {
            cbc::Decryptor::inner_iv_init(&self.0, &iv).decrypt_blocks(blocks(part));
        }
    }

    pub fn encrypt_sectors(&self, sectors: &mut [u8]) {
        for sector in sectors.chunks_exact_mut(SECTOR as usize) {
            let (hashes, data) = sector.split_at_mut(HASHES as usize);
            cbc::Encryptor::inner_iv_init(&self.0, &Array::default())
                .encrypt_blocks(blocks(hashes));
            cbc::Encryptor::inner_iv_init(&self.0, &data_iv(hashes)).encrypt_blocks(blocks(data));
        }
    }
}

fn data_iv(hashes: &[u8]) -> aes::Block {
    let mut iv = aes::Block::default();
    iv.copy_from_slice(&hashes[DATA_IV]);
    iv
}

fn blocks(bytes: &mut [u8]) -> &mut [aes::Block] {
    Array::slice_as_chunks_mut(bytes).0
}

/// Tests the data of a partition's sector `number` against its hashes, and those against `h3`.
pub(super) fn check(number: u64, hashes: &Hashes, data: &[u8], h3: Hash) -> Result<()> {
    let in_group = (number % GROUP_SECTORS) as usize;
    let entry = |level: Range<usize>, index: usize| hashes[level].as_chunks().0[index];
    let h0 = data.chunks(H0_COVERS).enumerate().map(|(index, part)| (0, entry(H0, index), part));
    let upper = [
        (1, entry(H1, in_group % FAN_OUT), &hashes[H0]),
        (2, entry(H2, in_group / FAN_OUT), &hashes[H1]),
        (3, h3, &hashes[H2]),
    ];
    match h0.chain(upper).find(|(_, stated, covered)| !checksum_holds(*stated, sha1(covered))) {
        Some((level, ..)) => Err(corrupt!("its H{level} hash does not match")),
        None => Ok(()),
    }
}

/// Fills in the hashes of a whole group of sectors from their data.
pub(super) fn hash_group(group: &mut [u8]) {
    group.chunks_exact_mut(SECTOR as usize).for_each(hash_data);
    hash_hashes(group);
}

/// Fills in the H0s of a sector.
pub(super) fn hash_data(sector: &mut [u8]) {
    let (hashes, data) = sector.split_at_mut(HASHES as usize);
    for (h0, part) in hashes[H0].as_chunks_mut().0.iter_mut().zip(data.chunks(H0_COVERS)) {
        *h0 = sha1(part);
    }
}

/// Fills in the H1s and H2s of a whole group of sectors from their H0s.
pub(super) fn hash_hashes(group: &mut [u8]) {
    let sectors = group.as_chunks_mut::<{ SECTOR as usize }>().0;
    let mut h2 = [Hash::default(); FAN_OUT];
    for (subgroup, h2) in sectors.chunks_mut(FAN_OUT).zip(&mut h2) {
        let mut h1 = [Hash::default(); FAN_OUT];
        for (sector, h1) in subgroup.iter_mut().zip(&mut h1) {
            *h1 = sha1(&sector[H0]);
        }
        subgroup.iter_mut().for_each(|sector| sector[H1].copy_from_slice(h1.as_flattened()));
        *h2 = sha1(h1.as_flattened());
    }
    sectors.iter_mut().for_each(|sector| sector[H2].copy_from_slice(h2.as_flattened()));
}
