//! Which registers one request reads together.

use crate::{Bank, ByteOrder, Register};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Block {
    pub(crate) bank: Bank,
    pub(crate) address: u16,
    pub(crate) count: u16,
}

impl Block {
    pub(super) fn of(register: &Register) -> Self {
        Self {
            bank: register.bank,
            address: register.address,
            count: width(register),
        }
    }

    pub(super) fn holds(self, register: &Register) -> bool {
        let offset = register
            .address
            .checked_sub(self.address)
            .filter(|_| register.bank == self.bank);
        offset.is_some_and(|offset| offset.saturating_add(width(register)) <= self.count)
    }

    /// A register's value among the block's words, if it is one of them.
    pub(super) fn value(self, words: &[u16], register: &Register, order: ByteOrder) -> Option<f64> {
        let offset = usize::from(
            register
                .address
                .checked_sub(self.address)
                .filter(|_| register.bank == self.bank)?,
        );
        Some(register.decode(
            words.get(offset..offset + usize::from(register.count()))?,
            order,
        ))
    }
}

/// A field takes one place, whatever its number is like.
fn width(register: &Register) -> u16 {
    if register.bank == Bank::Field {
        1
    } else {
        register.count()
    }
}

/// Only registers that touch are joined: an instrument may refuse the ones between.
pub(super) fn blocks(mut registers: Vec<Register>) -> Vec<Block> {
    const MOST: u16 = 120;
    registers.sort_by_key(|register| (register.bank, register.address));
    let mut blocks: Vec<Block> = Vec::new();
    for register in registers {
        match blocks.last_mut() {
            Some(block)
                if block.bank == register.bank
                    && block.bank != Bank::Parameter
                    && register.address - block.address <= block.count
                    && block.count < MOST =>
            {
                block.count = block
                    .count
                    .max(register.address - block.address + width(&register));
            }
            _ => blocks.push(Block::of(&register)),
        }
    }
    blocks
}
