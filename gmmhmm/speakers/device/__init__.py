"""Sharing one device among many speakers, while the code for each reads as if it were alone.

Every utterance in progress has a thread, but only as many run as the CPU has threads to give (`task_pool`). One that
needs the device asks for a `Step` and sleeps, which lets the next begin. Requests for equal steps are gathered into
large launches (`launches`), and the threads that these wake search while the next launch runs.
"""
