async def test_a_masked_text_stays_out_of_the_disconnect_reason(start, logs):
    admin = await start(mask_tags=[58])
    peer = await admin.peer()
    await peer.send("35=5|58=hush-1")
    session = await admin.until_state("listening")
    assert "hush-1" not in f"{session}{logs}"
