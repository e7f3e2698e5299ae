// An Arduino Uno under simavr, with a chain of shift registers on pins 10, 11 and 13.
//
// Prints the name of the pty that its serial port is on, and then at each latch the bits that were
// shifted in. Opening the pty resets it, as DTR resets a real one. It ends when stdin closes.

#define _GNU_SOURCE
#include <avr_ioport.h>
#include <avr_uart.h>
#include <fcntl.h>
#include <poll.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { LATCH_BIT = 2, DATA_BIT = 3, CLOCK_BIT = 5, CLOCK_HZ = 16000000, BAUD = 115200 };
enum { BYTE_CYCLES = 11 * (CLOCK_HZ / BAUD), BOOTLOADER_US = 100000, IDLE_BYTES = 4000 };

static int port, data_level, idle_bytes;
static FILE *report;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  unsigned char byte = value;
  idle_bytes = 0;
  if (write(port, &byte, 1) != 1) perror("write");
}

static void on_pin(avr_irq_t *irq, uint32_t level, void *unused) {
  idle_bytes = 0;
  if (irq->irq == DATA_BIT) data_level = level;
  if (irq->irq == CLOCK_BIT && level) fputc('0' + data_level, report);
  if (irq->irq == LATCH_BIT && level) fputc('\n', report);
}

int main(int count, char **arguments) {
  report = fdopen(dup(1), "w");
  setlinebuf(report);
  dup2(2, 1);  // simavr talks on stdout

  elf_firmware_t firmware = {0};
  if (count != 2 || elf_read_firmware(arguments[1], &firmware)) return 2;
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = CLOCK_HZ;
  avr_load_firmware(avr, &firmware);

  uint32_t no_flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
  avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);
  const int pins[] = {LATCH_BIT, DATA_BIT, CLOCK_BIT};
  for (int i = 0; i < 3; i++) {
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), pins[i]), on_pin, NULL);
  }

  port = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
  if (port < 0 || grantpt(port) || unlockpt(port)) return 2;
  close(open(ptsname(port), O_RDWR | O_NOCTTY));  // from here on, POLLHUP means "not open"
  fprintf(report, "%s\n", ptsname(port));

  for (int was_open = 0;;) {
    struct pollfd watched[] = {{0, POLLIN}, {port, POLLIN}};
    poll(watched, 2, idle_bytes > IDLE_BYTES ? 100 : 0);
    if (watched[0].revents) return 0;
    unsigned char byte;
    if (watched[1].revents & POLLHUP) {
      if (was_open) fprintf(report, "closed\n");
      was_open = 0;
      usleep(2000);
      continue;
    }
    if (!was_open) {
      usleep(BOOTLOADER_US);
      while (read(port, &byte, 1) == 1) continue;
      avr_reset(avr);
      was_open = 1;
      idle_bytes = 0;
    }
    if (read(port, &byte, 1) == 1) {
      avr_raise_irq(uart + UART_IRQ_INPUT, byte);
      idle_bytes = 0;
    }
    idle_bytes++;
    for (avr_cycle_count_t end = avr->cycle + BYTE_CYCLES; avr->cycle < end;) {
      if (avr_run(avr) == cpu_Crashed) return 1;
    }
  }
}
