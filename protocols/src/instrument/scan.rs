//! Reading an instrument through its scan buffer, which answers in a tenth of the time.

use super::{Block, Instrument};
use crate::{Bank, DeviceError, Profile, Register, ScanBuffer, Wire};

#[derive(Clone, Copy, PartialEq)]
enum State {
    NotSetUp,
    InUse,
    /// Setting it up has failed, so each register is read by itself.
    Failed,
}

#[derive(Clone)]
pub(super) struct Scan {
    pub(super) buffer: ScanBuffer,
    /// The registers in its slots, and their numbers as the manual has them.
    registers: Vec<Register>,
    list: Vec<u16>,
    state: State,
}

impl Scan {
    /// `None` unless the profile has a buffer that holds these registers.
    pub(super) fn of(profile: &Profile, registers: &[Register]) -> Option<Self> {
        let buffer = profile
            .scan_buffer
            .filter(|buffer| (1..=usize::from(buffer.slots)).contains(&registers.len()))?;
        let number = |register: &Register| {
            let fits = register.bank == Bank::Holding && register.count() <= 2;
            u16::try_from(u32::from(register.address) + profile.first_register)
                .ok()
                .filter(|_| fits)
        };
        let list = registers.iter().map(number).collect::<Option<_>>()?;
        Some(Self {
            buffer,
            registers: registers.to_vec(),
            list,
            state: State::NotSetUp,
        })
    }

    pub(super) fn is_in_use(&self) -> bool {
        self.state == State::InUse
    }

    pub(super) fn notice(&self) -> Option<String> {
        let text =
            "its scan buffer cannot be set up, so it is read more slowly; is its write lock on?";
        (self.state == State::Failed).then(|| text.to_owned())
    }

    /// The copies of all the registers.
    pub(super) fn block(&self) -> Block {
        let last = self.registers.last().map_or(0, Register::count);
        Block {
            bank: Bank::Holding,
            address: self.buffer.data,
            count: 2 * (self.registers.len() as u16 - 1) + last,
        }
    }

    pub(super) fn copy_of(&self, register: &Register) -> Option<Register> {
        let slot = self
            .registers
            .iter()
            .position(|listed| listed == register)?;
        Some(Register {
            address: self.buffer.data + 2 * slot as u16,
            ..*register
        })
    }
}

impl Instrument {
    /// Whether its polls will be quicker once it has been set up.
    pub fn awaits_scan_buffer(&self) -> bool {
        self.scan
            .as_ref()
            .is_some_and(|scan| scan.state == State::NotSetUp)
    }

    /// Uses the buffer if it lists the right registers. The list is in memory that wears, so it is written only if
    /// it is wrong, and only if that is allowed.
    pub(super) async fn set_up_scan(
        &mut self,
        wire: &mut Wire,
        may_write: bool,
    ) -> Result<(), DeviceError> {
        let Some(scan) = self
            .scan
            .clone()
            .filter(|scan| !(may_write && scan.is_in_use()))
        else {
            return Ok(());
        };
        let state = match self.scan_works(wire, &scan, may_write).await {
            Ok(true) => State::InUse,
            Err(error) if !error.is_refusal() => return Err(error),
            _ if may_write => State::Failed,
            _ => State::NotSetUp,
        };
        self.scan = Some(Scan { state, ..scan });
        Ok(())
    }

    async fn scan_works(
        &mut self,
        wire: &mut Wire,
        scan: &Scan,
        may_write: bool,
    ) -> Result<bool, DeviceError> {
        let list = Block {
            bank: Bank::Holding,
            address: scan.buffer.list,
            count: scan.list.len() as u16,
        };
        let mut is_listed = self.driver.read_words(wire, list).await?.value == scan.list;
        if !is_listed && may_write {
            self.driver
                .write_words(wire, list.bank, list.address, &scan.list)
                .await?;
            is_listed = self.driver.read_words(wire, list).await?.value == scan.list;
        }
        // The status is the one value that is known to stay the same, so it shows that the copies are made.
        let status = self
            .profile
            .status
            .as_ref()
            .map(|status| status.register)
            .filter(|_| is_listed);
        let Some((status, copy)) = status.and_then(|status| Some((status, scan.copy_of(&status)?)))
        else {
            return Ok(is_listed);
        };
        let own = self.read(wire, &status).await?;
        let copies = self.driver.read_words(wire, scan.block()).await?;
        Ok(scan
            .block()
            .value(&copies.value, &copy, self.profile.byte_order)
            == Some(own))
    }
}
