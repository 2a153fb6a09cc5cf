/* A steady ROM has no memory, and answers for the present inputs. */

static int settle(rom *m)
{
    for (rom_input *in = m->inputs; in < m->inputs + ROM_INPUTS; in++) {
        in->fresh = 0;
        in->ahead = course_of(in, m->time);
    }
    return 0;
}

ROM_API int rom_step(rom *m, double step)
{
    hold(m);
    remember(m);
    m->time += step;
    return 0;
}
