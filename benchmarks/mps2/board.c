/* Starts a self-test on qemu's mps2-an386, a Cortex-M4F, and counts the instructions of each call of its step.
 *
 * Link with --wrap=NAME_step, and define STEP as NAME_step. Under `-icount shift=7` each instruction takes 128 ns of
 * the board's time, and SysTick counts every 40 ns, so a difference of two readings rounds to the exact count.
 */
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define JOINED(a, b) a##b
#define PREFIXED(prefix, name) JOINED(prefix, name)

enum { NS_PER_INSTRUCTION = 128, NS_PER_COUNT = 40, SYSTICK_MASK = 0xFFFFFF };

typedef void Step(void *state, const void *params, const void *in, void *out);
Step PREFIXED(__real_, STEP);
int main(void);
void initialise_monitor_handles(void);
extern char stack_top[];

static uint32_t overhead, steps, least = UINT32_MAX, most;
static uint64_t total;

/* One instruction, and a thousand and one: the first gives the cost of measuring, and the second checks the method. */
Step empty, known;
__asm__(".text\n.thumb_func\nempty: bx lr\n.thumb_func\nknown: .rept 1000\nnop\n.endr\nbx lr");

__attribute__((noipa)) static uint32_t count(Step *step, void *state, const void *params, const void *in, void *out)
{
    const uint32_t before = SYSTICK_VALUE;
    step(state, params, in, out);
    const uint32_t counts = (before - SYSTICK_VALUE) & SYSTICK_MASK;
    return (counts * NS_PER_COUNT + NS_PER_INSTRUCTION / 2) / NS_PER_INSTRUCTION - overhead;
}

void PREFIXED(__wrap_, STEP)(void *state, const void *params, const void *in, void *out)
{
    const uint32_t instructions = count(PREFIXED(__real_, STEP), state, params, in, out);
    least = instructions < least ? instructions : least;
    most = instructions > most ? instructions : most;
    total += instructions;
    steps++;
}

void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* switches the floating-point unit on */
    __asm__ volatile("dsb\nisb");
    initialise_monitor_handles();
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_CONTROL = 5; /* on, from the processor's clock */
    while (SYSTICK_VALUE == 0) {
    }
    overhead = count(empty, 0, 0, 0, 0) - 1;
    if (count(known, 0, 0, 0, 0) != 1001) {
        puts("SysTick does not count instructions. Run qemu with -icount shift=7.");
        _exit(2);
    }
    const int status = main();
    printf("instructions: least %lu, mean %lu, most %lu\n", least, (uint32_t)((total + steps / 2) / steps), most);
    fflush(stdout);
    _exit(status);
}

static void fault(void)
{
    puts("The processor faulted.");
    _exit(3);
}

void _fini(void) {}

/* The first stack pointer, and the handlers of reset, the non-maskable interrupt and a hard fault. */
__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
